// How full the daemon's placement gets the disks.
#pragma once

#include <cstdint>

#include "base/result.h"
#include "simulator/simulation.h"
#include "simulator/workload.h"

namespace archivefs::sim {

struct Filling {
  uint64_t raw_bytes = 0;
  uint64_t full_width_bytes = 0;  // Of the disks, taken before a group had to narrow its stripes.
  uint64_t filled_bytes = 0;      // Of the disks, taken in the end.
  uint64_t data_bytes = 0;
};

// Places blobs of `sizes` on each empty group until one does not fit. `watcher` is given no time.
// kInvalid if the blobs are so small that it would take minutes.
Result<Filling> Fill(const Scenario& scenario, SizeRange sizes, const Watcher& watcher = nullptr);

}  // namespace archivefs::sim
