// What `max_shards` means for a handful of disks. For this folder only.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "base/ids.h"
#include "config/config.h"
#include "placement/disk_room.h"

namespace archivefs {

// Disks are known here by their index in the list given. A tier is a limit too, of one shard.
class ShardLimits {
 public:
  // A domain that has more of the disks than it may have shards.
  struct Limit {
    uint32_t most = 0;
    std::vector<size_t> members;  // Ascending.
  };

  ShardLimits(const Config& config, std::span<const DiskRoom> disks);

  const std::vector<Limit>& limits() const { return limits_; }

  // Indexes into limits().
  const std::vector<size_t>& limits_of(size_t disk) const { return limits_of_[disk]; }

  // Whether any two limits are either apart or one inside the other, as shelves in racks are.
  bool nested() const { return nested_; }

  // As many as it can, up to `width`, of the disks in `preferred`, favouring the earlier ones.
  // Where limits cross, the search is bounded and may miss the widest choice.
  std::vector<size_t> Pick(std::span<const size_t> preferred, size_t width) const;

 private:
  struct Search;
  void Extend(Search& search, size_t from) const;

  std::vector<Limit> limits_;
  std::vector<std::vector<size_t>> limits_of_;
  bool nested_ = true;
};

// The disks of the widest stripe, up to data + parity, that `slots` can hold. Without `tier_of`,
// which is by slot, tiers are no limit.
std::vector<Slot> FindWidestStripe(const Config& config, std::span<const Slot> slots,
                                   std::span<const uint32_t> tier_of = {});

inline size_t WidestStripe(const Config& config, std::span<const Slot> slots,
                           std::span<const uint32_t> tier_of = {}) {
  return FindWidestStripe(config, slots, tier_of).size();
}

}  // namespace archivefs
