// What letting the disks rest has saved, by the configuration's model. Nothing is measured.
#pragma once

#include <cstdint>
#include <vector>

#include "config/config.h"
#include "config/enclosures.h"
#include "meta/disk_table.h"
#include "spinmgr/sched/power_state.h"

namespace archivefs {

// Converts between a PowerState and the number in Disk::power.
PowerState StoredPower(const Disk& disk);
uint32_t EncodePowerState(PowerState state);

// Since the disk joined the pool. While the pool is not open, a disk counts as it was left.
struct RestTime {
  uint64_t standby_seconds = 0;
  uint64_t off_seconds = 0;
};

RestTime RestTimeOf(const Disk& disk, Timestamp now);

struct DiskPowerUse {
  PowerState state = PowerState::kUnknown;
  RestTime rest;
  uint64_t spin_ups = 0;
};

struct EnergyEstimate {
  double saved_joules = 0;  // Against always_on_watts. Negative if spin-ups have cost more.
  double watts = 0;         // Now.
  double always_on_watts = 0;
};

// `disks` is by slot. A disk in an unknown state is taken to spin.
EnergyEstimate EstimateEnergy(const Config& config, const EnclosureTree& tree,
                              const std::vector<DiskPowerUse>& disks);

}  // namespace archivefs
