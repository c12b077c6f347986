// What the scheduler tells its driver.
#pragma once

#include <cstddef>
#include <vector>

#include "base/ids.h"
#include "base/result.h"
#include "spinmgr/sched/job.h"
#include "spinmgr/sched/power_state.h"

namespace archivefs {

struct SwitchOutcome {
  Status status;
  std::vector<Slot> mounted;  // The disks that prevented a switch-off by being mounted.
};

struct Decisions {
  // The driver reports the result with Scheduler::Started, Stopped or Queried. A disk has at most
  // one command in progress.
  struct Command {
    enum class Kind { kStart, kStop, kQuery };
    Kind kind = Kind::kQuery;
    Slot slot = 0;
  };
  // The driver reports the result with Scheduler::Switched. An enclosure has at most one switch in
  // progress.
  struct Switch {
    size_t domain = 0;
    bool on = false;
  };
  struct Grant {
    JobId job{};
    std::vector<Slot> ready;
  };
  struct Refusal {
    JobId job{};
    Error error;
  };
  struct Wake {
    std::vector<Slot> slots;
    WakeCause cause;
  };
  struct Change {
    Slot slot = 0;
    PowerState state = PowerState::kUnknown;
  };

  std::vector<Command> commands;
  std::vector<Switch> switches;
  // Disks that a job wants while their stop command is in progress. If such a disk still spins, the
  // driver may abandon the stop and report kCancelled.
  std::vector<Slot> stops_to_cancel;
  std::vector<Grant> grants;
  std::vector<Refusal> refusals;
  std::vector<Wake> wakes;
  std::vector<Change> changes;
};

}  // namespace archivefs
