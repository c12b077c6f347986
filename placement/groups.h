// The planner's second half: from a class to its groups. For this folder only.
#pragma once

#include <span>
#include <vector>

#include "base/ids.h"
#include "base/result.h"
#include "config/config.h"
#include "placement/classes.h"

namespace archivefs {

// Splits a class into groups of even size. Each stays within the class's share of every domain,
// holds a whole stripe within `max_shards`, and as far as can be has an even part of each failure
// domain and disks of like `rank`, which is by slot. kInvalid,
// naming the domain that stood in the way, if the search fails.
Result<std::vector<std::vector<Slot>>> FormGroups(const Config& config, const DiskClass& disks,
                                                  std::span<const size_t> rank);

}  // namespace archivefs
