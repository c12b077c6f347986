// Plans and checks the division of a pool's disks into groups and classes. These functions are
// pure.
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

// Fails with kInvalid unless each group of a stored layout can still spin whole under the limits of
// `config`, also in each gear that `config` names.
Status CheckLayout(const Config& config, const Layout& layout);

// Returns the group that a new disk should join. Fails with kInvalid if no group could spin with
// the disk added.
Result<GroupId> ChooseGroupForDisk(const Config& config, const Layout& layout, Slot slot);

}  // namespace archivefs
