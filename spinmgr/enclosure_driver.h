// Switching an enclosure as the manager does it: checked, waited for, and logged.
#pragma once

#include <memory>
#include <vector>

#include "spinmgr/device/enclosure_switch.h"
#include "spinmgr/disk_driver.h"
#include "spinmgr/sched/decisions.h"

namespace archivefs {

// The manager's disks at one moment.
struct EnclosureDriver {
  std::shared_ptr<const Config> config;
  std::vector<std::shared_ptr<DiskDriver>> disks;   // By slot.
  std::vector<std::shared_ptr<DiskDriver>> former;  // Replaced, and perhaps still in their bays.

  // Never cuts the power while one of the disks is mounted. After switching on, it waits until they
  // have appeared, or for `start_time`. Without `flip` it runs the configuration's commands.
  SwitchOutcome Switch(Decisions::Switch command, const EnclosureSwitch& flip, Clock& clock,
                       const std::stop_token& stop) const;
};

}  // namespace archivefs
