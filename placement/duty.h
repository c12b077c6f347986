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

using Duty = std::vector<std::vector<Slot>>;  // By group: the sorted disks that keep spinning.

// The tiers, each with its group, that cannot serve every read because one of their disks is
// unavailable.
using Gaps = std::set<std::pair<GroupId, uint32_t>>;

// Returns the `gear` tiers that spin on `day`. They rotate by one each day.
std::vector<uint32_t> TiersOnDuty(const PoolConfig& pool, uint32_t gear, int64_t day);

// Fails with kInvalid, naming the limit, unless on every day of the rotation the disks on duty can
// spin together with any one whole group.
Status CheckGearFits(const Config& config, const Layout& layout, uint32_t gear);

// Returns the gears that pass CheckGearFits, in rising order. Gear 0 is always among them.
std::vector<uint32_t> AllowedGears(const Config& config, const Layout& layout);

// Returns the disks that spin in `gear`, which must pass CheckGearFits. Above gear 0, a group with
// a gap keeps all its tiers spinning. If the limits forbid that, the group uses tiers without gaps
// where it can.
Duty ChooseDuty(const Config& config, const Layout& layout, uint32_t gear, int64_t day,
                const Gaps& gaps = {});

}  // namespace archivefs
