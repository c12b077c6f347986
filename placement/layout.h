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

// Gives each group the first class all of whose groups it cannot spin with. An empty group gets
// class 0, and has no effect on the others.
void AssignClasses(const Config& config, Layout& layout);

// The fewest disks of which a group is formed. Such a group keeps three quarters of the data
// shards, or in the tiered layout all of them.
size_t SmallestGroup(const PoolConfig& pool);

}  // namespace archivefs
