// Applies `max_shards` to the disks of one group. Only this folder uses it.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "base/ids.h"
#include "config/config.h"
#include "placement/disk_room.h"

namespace archivefs {

// A disk is identified by its index in the list that the constructor was given. In the tiered
// layout, each tier is also a limit, of one shard.
class ShardLimits {
 public:
  // A domain that has more of the disks than it may have shards.
  struct Limit {
    uint32_t most = 0;
    std::vector<size_t> members;  // Ascending.
  };

  ShardLimits(const Config& config, std::span<const DiskRoom> disks);

  const std::vector<Limit>& limits() const { return limits_; }

  // Returns the limits that apply to `disk`, as indexes into limits().
  const std::vector<size_t>& limits_of(size_t disk) const { return limits_of_[disk]; }

  // Whether every two limits are either disjoint or one inside the other, as shelves in racks are.
  bool nested() const { return nested_; }

  // Picks as many of the disks in `preferred` as the limits allow, up to `width`, favouring the
  // earlier ones. If the limits are not nested, the search is bounded and may miss the widest
  // choice.
  std::vector<size_t> Pick(std::span<const size_t> preferred, size_t width) const;

 private:
  struct Search;
  void Extend(Search& search, size_t from) const;

  std::vector<Limit> limits_;
  std::vector<std::vector<size_t>> limits_of_;
  bool nested_ = true;
};

// Returns the disks of the widest stripe, up to data + parity, that `slots` can hold. `tier_of` is
// indexed by slot. If it is empty, tiers impose no limit.
std::vector<Slot> FindWidestStripe(const Config& config, std::span<const Slot> slots,
                                   std::span<const uint32_t> tier_of = {});

inline size_t WidestStripe(const Config& config, std::span<const Slot> slots,
                           std::span<const uint32_t> tier_of = {}) {
  return FindWidestStripe(config, slots, tier_of).size();
}

}  // namespace archivefs
