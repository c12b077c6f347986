// From domains to groups and classes. Pure functions.
#pragma once

#include <cstdint>
#include <span>

#include "base/ids.h"
#include "base/result.h"
#include "config/config.h"
#include "placement/layout_types.h"

namespace archivefs {

// Puts every disk into one group that can spin whole and hold a stripe within `max_shards`.
// `capacities` is indexed by slot. Where nothing fits it fails with kInvalid, naming the limit.
Result<Layout> PlanLayout(const Config& config, std::span<const uint64_t> capacities);

// Whether each group of a stored layout can still spin whole under today's limits, also in each
// gear that the configuration names. kInvalid if not.
Status CheckLayout(const Config& config, const Layout& layout);

// The group that a new disk should join. kInvalid if no group could spin with it.
Result<GroupId> ChooseGroupForDisk(const Config& config, const Layout& layout, Slot slot);

}  // namespace archivefs
