// Computes a layout's capacity, fault tolerance and power use. These functions are pure.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "config/config.h"
#include "placement/layout.h"
#include "placement/stripe.h"

namespace archivefs {

struct GroupSummary {
  uint64_t raw_bytes = 0;
  uint64_t usable_bytes = 0;
  uint32_t data = 0;  // Data shards in its widest stripe.
};

struct LayoutSummary {
  uint64_t raw_bytes = 0;
  uint64_t usable_bytes = 0;
  std::vector<GroupSummary> groups;  // Indexed like Layout::groups.
  uint32_t disks = 0;  // Slots that are in no group do not count, here or in the watts.
  uint32_t classes = 0;

  // The most groups that were found to spin together within every limit, and their disks.
  uint32_t concurrent_groups = 0;
  uint32_t concurrent_disks = 0;

  uint32_t disk_failures_survived = 0;  // How many disks each group can lose at once.
  // Indexes into Config::domains. Each enclosure, and each domain with `max_shards`, is in the
  // first list if every blob survives the loss of all its disks, and otherwise in the second.
  std::vector<size_t> domains_survived;
  std::vector<size_t> domains_not_survived;

  // The number of innermost enclosures, and the most of them that must be on for one read. In the
  // tiered layout, the second is the most that the lowest gear that serves reads needs.
  uint32_t enclosures = 0;
  uint32_t enclosures_for_reads = 0;

  // The power that the disks alone draw, according to Config::model.
  double standby_watts = 0;
  // The draw while `concurrent_disks` spin and as many of them are starting as the limits allow.
  double peak_watts = 0;
  double always_on_watts = 0;
};

// Describes a group's disks as they are when empty. `capacities` is indexed by slot, here and
// below.
std::vector<DiskRoom> EmptyRooms(const Config& config, const Layout& layout, const Group& group,
                                 std::span<const uint64_t> capacities);

LayoutSummary Summarize(const Config& config, const Layout& layout,
                        std::span<const uint64_t> capacities);

}  // namespace archivefs
