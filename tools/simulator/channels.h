// The time that moving bytes takes.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "config/config.h"
#include "simulator/timeline.h"

namespace archivefs::sim {

// Returns the bytes that a full stripe reads in a second. It converts `max_reorder` between a time
// and a size.
inline double StripeSpeed(const Config& config) {
  return static_cast<double>(config.model.disk_speed) * config.pool.data;
}

// Each disk, and the link to the clients, serves its transfers one at a time in order of arrival.
class Channels {
 public:
  // The seek before each transfer on a disk. The value is that of the Pelican paper's simulator.
  static constexpr Duration kSeek = 4200us;

  struct Transfer {
    Instant first_byte;  // When the last of the disks begins this transfer.
    Instant end;
  };

  Channels(const Config& config, const Timeline& timeline)
      : model_(config.model), timeline_(timeline), disk_free_(config.disks.size()) {}

  Transfer UseDisks(std::span<const Slot> slots, uint64_t bytes_each) {
    const Duration time = TimeFor(bytes_each, model_.disk_speed);
    Instant last_start = timeline_.now();
    for (const Slot slot : slots) {
      const Instant start = FreeFrom(disk_free_[slot]) + kSeek;
      disk_free_[slot] = start + time;
      last_start = std::max(last_start, start);
    }
    return {last_start, last_start + time};
  }

  // Returns when the last byte has passed.
  Instant UseLink(uint64_t bytes) {
    return link_free_ = FreeFrom(link_free_) + TimeFor(bytes, model_.link_speed);
  }

 private:
  static Duration TimeFor(uint64_t bytes, uint64_t speed) {
    return FromSeconds(static_cast<double>(bytes) / static_cast<double>(speed));
  }

  Instant FreeFrom(Instant busy_until) const {
    return std::clamp(busy_until, timeline_.now(), timeline_.now() + kLongestRun);
  }

  const ModelConfig model_;
  const Timeline& timeline_;
  std::vector<Instant> disk_free_;
  Instant link_free_{};
};

}  // namespace archivefs::sim
