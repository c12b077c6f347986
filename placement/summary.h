// What a layout gives its owner. Pure functions.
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
  uint32_t classes = 0;

  // The most groups that were found to spin together within every limit, and their disks.
  uint32_t concurrent_groups = 0;
  uint32_t concurrent_disks = 0;

  uint32_t disk_failures_survived = 0;  // In each group, at the same time.
  // Indexes into Config::domains. Enclosures and those with `max_shards` are in one list or the
  // other, going by whether every blob outlives the loss of all the domain's disks.
  std::vector<size_t> domains_survived;
  std::vector<size_t> domains_not_survived;

  // Of the innermost enclosures: how many there are, and the most that one read needs to be on. In
  // the tiered layout, that the lowest gear needs.
  uint32_t enclosures = 0;
  uint32_t enclosures_for_reads = 0;

  // The disks alone, by Config::model.
  double standby_watts = 0;
  double peak_watts = 0;  // `concurrent_disks` spin, and as many of them start as the limits allow.
  double always_on_watts = 0;
};

// A group's disks while they are empty. `capacities` is indexed by slot, here and below.
std::vector<DiskRoom> EmptyRooms(const Config& config, const Layout& layout, const Group& group,
                                 std::span<const uint64_t> capacities);

LayoutSummary Summarize(const Config& config, const Layout& layout,
                        std::span<const uint64_t> capacities);

}  // namespace archivefs
