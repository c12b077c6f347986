// When a group's damaged and missing shards are rebuilt. Pure functions, which the daemon's
// RepairScheduler and the simulator both call.
#pragma once

#include <optional>

#include "base/clock.h"
#include "config/config.h"

namespace archivefs {

// Returns when the shards of a disk that cannot be used are due to be rebuilt on other disks.
// `troubled_since` is when the disk went missing or began to fail. It is empty for a disk that the
// operator has retired or replaced, whose return is not waited for.
Instant RebuildTime(const Config& config, std::optional<Instant> troubled_since);

// What is wrong with one group.
struct RepairNeed {
  bool awake = false;
  bool damaged = false;         // A read or a scrub has found damaged shards.
  Instant rebuild_at = kNever;  // The earliest RebuildTime of the group's disks.
};

// The earlier attempts to repair one group. The default value stands for none.
struct RepairAttempts {
  Instant last;
  Duration gap{};     // The least time from `last` to another attempt on the awake group.
  Instant next_wake;  // The group is not woken for another attempt before this.
  // A disk has changed state or damage has been found since `last`, so another attempt may succeed.
  bool has_new_events = true;
};

struct RepairDecision {
  enum class Action {
    kWait,
    kRepairIfAwake,  // Repair only if a lease on the whole group can be had without a wake.
    kWakeAndRepair,
  };

  Action action = Action::kWait;
  Instant check_at = kNever;  // When to decide again if no repair is made.
};

// Damage is repaired when its group is awake anyway, as the group is when the damage is found. Only
// a disk that is past its RebuildTime is worth a wake.
RepairDecision DecideRepair(const RepairNeed& need, const RepairAttempts& attempts, Instant now);

// Returns `attempts` with one more, which ended at `now`. `finished` says that it left no work.
RepairAttempts AfterRepairAttempt(const RepairAttempts& attempts, bool finished, Instant now);

}  // namespace archivefs
