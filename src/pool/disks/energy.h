// Estimates the energy that stopping the disks has saved, from the configuration's [model]. Nothing
// is measured.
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

// How long a disk has been stopped since it joined the pool.
struct RestTime {
  uint64_t standby_seconds = 0;
  uint64_t off_seconds = 0;
};

struct DiskPowerUse {
  PowerState state = PowerState::kUnknown;
  RestTime rest;
  uint64_t spin_ups = 0;
  bool is_in_pool = true;  // A slot without a disk of the pool counts for nothing.
};

struct EnergyEstimate {
  double saved_joules = 0;  // Compared with always-on disks. It can be negative.
  double watts = 0;         // The present draw.
  double always_on_watts = 0;
};

// `disks` is by slot. A disk in an unknown state is taken to spin.
EnergyEstimate EstimateEnergy(const Config& config, const EnclosureTree& tree,
                              const std::vector<DiskPowerUse>& disks);

}  // namespace archivefs
