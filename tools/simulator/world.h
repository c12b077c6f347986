// The parts of a simulated pool that all of its activities share.
#pragma once

#include <cstdint>
#include <functional>
#include <utility>

#include "config/config.h"
#include "simulator/channels.h"
#include "simulator/cold_data.h"
#include "simulator/disks.h"
#include "simulator/store.h"
#include "simulator/timeline.h"

namespace archivefs::sim {

struct World {
  World(const Config& settings, ColdData data, SchedulerOptions options, uint64_t cache_size)
      : config(settings),
        cold(std::move(data)),
        disks(settings, options, timeline),
        channels(settings, timeline),
        store(cache_size, cold, timeline) {}

  Instant now() const { return timeline.now(); }

  JobRequest JobFor(size_t site, uint64_t bytes, Priority priority = Priority::kForeground) const {
    return {cold.sites()[site].group, cold.sites()[site].slots, priority, bytes};
  }

  const Config& config;
  Timeline timeline;
  ColdData cold;
  Disks disks;
  Channels channels;
  Store store;
  std::function<void(uint64_t)> on_read = [](uint64_t) {};  // Is told the bytes read from disks.
};

}  // namespace archivefs::sim
