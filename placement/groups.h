// The second step of PlanLayout, which divides a class into groups. Only this folder uses it.
#pragma once

#include <span>
#include <vector>

#include "base/ids.h"
#include "base/result.h"
#include "config/config.h"
#include "placement/classes.h"

namespace archivefs {

// Splits a class into groups of even size. Each group stays within the class's share of every
// domain, and can hold a whole stripe within `max_shards`. As far as possible, each group also has
// an even part of each failure domain, and disks of similar `rank`, which is indexed by slot. If
// the search fails, the error is kInvalid and names the domain that prevented a layout.
Result<std::vector<std::vector<Slot>>> FormGroups(const Config& config, const DiskClass& disks,
                                                  std::span<const size_t> rank);

}  // namespace archivefs
