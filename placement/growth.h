// Extends a pool's stored layout with new disks. Pure. docs/internals/layout.md has the rules.
#pragma once

#include <cstdint>
#include <set>
#include <vector>

#include "base/result.h"
#include "config/config.h"
#include "placement/layout_types.h"

namespace archivefs {

struct Growth {
  std::vector<Slot> added;           // Of disks that are in no group. Their order breaks ties.
  std::vector<uint64_t> capacities;  // By slot.
  std::set<GroupId> closed;          // These groups take no disks, and neither do empty ones.
};

// Puts each added disk into a new group or an existing one, and works the classes out anew. No
// other disk changes its group or tier, and slots that are in no group stay out. Fails with
// kInvalid, naming the limit that is in the way and how many more disks would make a group.
Result<Layout> ExtendLayout(const Config& config, const Layout& stored, const Growth& growth);

}  // namespace archivefs
