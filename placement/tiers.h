// Assigns a group's disks to tiers, which is the last step of PlanLayout in the tiered layout.
#pragma once

#include <span>

#include "base/result.h"
#include "config/config.h"
#include "placement/layout_types.h"

namespace archivefs {

// Sets `tier_of` for the group's slots. The tiers come out as even in capacity as the arrangement
// allows, and can hold a whole stripe within `max_shards`. Fails with kInvalid if the group is too
// small.
Status FormTiers(const Config& config, const Group& group, std::span<const uint64_t> capacities,
                 std::span<uint32_t> tier_of);

// Returns the tier of `group` that the new disk in `slot` should join. `capacities` is indexed by
// slot.
uint32_t ChooseTierForDisk(const Config& config, const Layout& layout, GroupId group, Slot slot,
                           std::span<const uint64_t> capacities);

}  // namespace archivefs
