// Switches an enclosure for SpinManager. It checks that this is safe, waits for the disks to
// appear, and logs the result.
#pragma once

#include <memory>
#include <vector>

#include "spinmgr/device/enclosure_switch.h"
#include "spinmgr/disk_driver.h"
#include "spinmgr/sched/decisions.h"

namespace archivefs {

// Holds a copy of SpinManager's list of drivers, so that a switch can run without the manager's
// lock.
struct EnclosureDriver {
  std::shared_ptr<const Config> config;
  std::vector<std::shared_ptr<DiskDriver>> disks;  // By slot.
  // Disks that were replaced, but may still be in their bays.
  std::vector<std::shared_ptr<DiskDriver>> former;

  // Never cuts the power while one of the enclosure's disks is mounted. After switching on, it
  // waits until the disks have appeared, for at most `start_time`. If `switch_enclosure` is empty,
  // it uses RunEnclosureHook.
  SwitchOutcome Switch(Decisions::Switch command, const EnclosureSwitch& switch_enclosure,
                       Clock& clock, const std::stop_token& stop) const;
};

}  // namespace archivefs
