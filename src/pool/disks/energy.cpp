#include "pool/disks/energy.h"

#include <algorithm>
#include <array>

namespace archivefs {
namespace {

// Indexed by the number that the catalog stores. Any other state is stored as unknown.
constexpr std::array kStoredPower = {PowerState::kUnknown, PowerState::kActive,
                                     PowerState::kStandby, PowerState::kOff};

double WattsIn(PowerState state, const ModelConfig& model) {
  if (state == PowerState::kOff) return 0;
  if (state == PowerState::kStandby) return model.standby_watts;
  return state == PowerState::kStarting ? model.spin_up_watts : model.active_watts;
}

}  // namespace

PowerState StoredPower(const Disk& disk) {
  return disk.power < kStoredPower.size() ? kStoredPower[disk.power] : PowerState::kUnknown;
}

uint32_t EncodePowerState(PowerState state) {
  const auto* stored = std::find(kStoredPower.begin(), kStoredPower.end(), state);
  return stored == kStoredPower.end() ? 0 : static_cast<uint32_t>(stored - kStoredPower.begin());
}

EnergyEstimate EstimateEnergy(const Config& config, const EnclosureTree& tree,
                              const std::vector<DiskPowerUse>& disks) {
  const ModelConfig& model = config.model;
  const double spin_up_joules = (model.spin_up_watts - model.active_watts) *
                                std::chrono::duration<double>(config.power.spin_up_time).count();
  EnergyEstimate estimate;
  for (const DiskPowerUse& disk : disks) {
    if (!disk.is_in_pool) continue;
    estimate.watts += WattsIn(disk.state, model);
    estimate.always_on_watts += model.active_watts;
    estimate.saved_joules += static_cast<double>(disk.rest.standby_seconds) *
                                 (model.active_watts - model.standby_watts) +
                             static_cast<double>(disk.rest.off_seconds) * model.active_watts -
                             static_cast<double>(disk.spin_ups) * spin_up_joules;
  }
  for (const Enclosure& enclosure : tree.enclosures) {
    bool off = true;
    uint64_t off_seconds = UINT64_MAX;  // An enclosure was off for no longer than any of its disks.
    for (const Slot slot : enclosure.slots) {
      if (!disks.at(slot).is_in_pool) continue;
      off = off && disks.at(slot).state == PowerState::kOff;
      off_seconds = std::min(off_seconds, disks.at(slot).rest.off_seconds);
    }
    if (off_seconds == UINT64_MAX) continue;  // It holds no disk of the pool.
    const double watts = config.domains[enclosure.domain].watts;
    estimate.watts += off ? 0 : watts;
    estimate.always_on_watts += watts;
    estimate.saved_joules += static_cast<double>(off_seconds) * watts;
  }
  return estimate;
}

}  // namespace archivefs
