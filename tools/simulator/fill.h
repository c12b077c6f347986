// How full the daemon's placement gets the disks.
#pragma once

#include <cstdint>

#include "base/result.h"
#include "simulator/simulation.h"
#include "simulator/workload.h"

namespace archivefs::sim {

struct Filling {
  uint64_t raw_bytes = 0;
  uint64_t full_width_bytes = 0;  // Disk space used before a group had to narrow its stripes.
  uint64_t filled_bytes = 0;      // Disk space used in the end.
  uint64_t data_bytes = 0;
};

// Places blobs of `sizes` on each empty group until one does not fit. `on_progress` is called with
// a time of zero. Fails with kInvalid if the blobs are so small that placing them would take
// minutes.
Result<Filling> Fill(const Scenario& scenario, SizeRange sizes,
                     const ProgressCallback& on_progress = nullptr);

}  // namespace archivefs::sim
