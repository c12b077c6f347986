// The parts of a simulated pool that all of its activities share.
#pragma once

#include <cstdint>
#include <functional>
#include <utility>

#include "config/config.h"
#include "simulator/channels.h"
#include "simulator/cold_data.h"
#include "simulator/disks.h"
#include "simulator/model_cache.h"
#include "simulator/timeline.h"

namespace archivefs::sim {

struct ModelPool {
  ModelPool(const Config& settings, ColdData data, SchedulerOptions options, uint64_t cache_size,
            uint64_t blob_size)
      : config(settings),
        cold(std::move(data)),
        disks(settings, options, timeline),
        channels(settings, timeline),
        cache(cache_size, blob_size, cold, timeline) {}

  Instant now() const { return timeline.now(); }

  JobRequest JobFor(size_t unit, uint64_t bytes, Priority priority = Priority::kForeground) const {
    return {cold.units()[unit].group, cold.units()[unit].slots, priority, bytes};
  }

  const Config& config;
  Timeline timeline;
  ColdData cold;
  Disks disks;
  Channels channels;
  ModelCache cache;
  // Called with the size of each read from the data disks.
  std::function<void(uint64_t)> on_read = [](uint64_t) {};
};

}  // namespace archivefs::sim
