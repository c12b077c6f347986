// Which disks of a tiered layout spin in a gear. Pure functions.
#pragma once

#include <cstdint>
#include <set>
#include <utility>
#include <vector>

#include "base/result.h"
#include "config/config.h"
#include "placement/layout_types.h"

namespace archivefs {

using Duty = std::vector<std::vector<Slot>>;  // By group; each is sorted.

// The tiers that cannot serve every read, as a disk with shards of theirs is away.
using Gaps = std::set<std::pair<GroupId, uint32_t>>;

// The tiers on duty move on by one each day.
std::vector<uint32_t> TiersOnDuty(const PoolConfig& pool, uint32_t gear, int64_t day);

// kInvalid, naming the limit, unless on every day the disks on duty can spin together, and beside
// them any one group whole.
Status CheckGearFits(const Config& config, const Layout& layout, uint32_t gear);

// The gears that fit, rising. 0 is always one.
std::vector<uint32_t> AllowedGears(const Config& config, const Layout& layout);

// For a gear that fits. Above gear 0, a group with a gap is in top gear; if the limits forbid that,
// it passes over the tiers with gaps where it can.
Duty ChooseDuty(const Config& config, const Layout& layout, uint32_t gear, int64_t day,
                const Gaps& gaps = {});

}  // namespace archivefs
