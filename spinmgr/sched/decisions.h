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
  std::vector<Slot> mounted;  // Disks that kept the power from being cut.
};

struct Decisions {
  // The driver answers each with the event of the same name. A disk has one command out at a time.
  struct Command {
    enum class Kind { kStart, kStop, kQuery };
    Kind kind = Kind::kQuery;
    Slot slot = 0;
  };
  // Answered with Switched. An enclosure has one out at a time.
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
  // Disks that a job wants while their stop is out. The driver may cut that short, if the disk
  // still spins, and answer kCancelled.
  std::vector<Slot> reprieves;
  std::vector<Grant> grants;
  std::vector<Refusal> refusals;
  std::vector<Wake> wakes;
  std::vector<Change> changes;
};

}  // namespace archivefs
