// Decides which automatic snapshots to delete. Pure.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "config/config.h"
#include "meta/tree/snapshot_table.h"
#include "pool/snapshots/periods.h"

namespace archivefs {

struct Expiry {
  std::vector<std::string> names;  // To delete now.
  // The steady time at which the first of the snapshots that only a lock keeps may go.
  std::optional<int64_t> next_unlock;
};

// With `daily = N`, this keeps the daily snapshots of the last N finished days that have any, and
// those of the current day. Hours and months are alike. The days are those of SteadyTime, so all
// the snapshots that a jumping clock causes in one day count as one, and push out no other. The
// latest snapshot always stays. `automatic` is in the order of taking.
Expiry ChooseExpired(const SnapshotsConfig& config, std::span<const Snapshot> automatic,
                     Moment now);

}  // namespace archivefs
