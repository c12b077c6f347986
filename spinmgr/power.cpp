#include "spinmgr/power.h"

#include "spinmgr/command_power.h"
#include "spinmgr/simple_power.h"

namespace archivefs {

std::string_view ToString(PowerState state) {
  switch (state) {
    case PowerState::kActive:
      return "active";
    case PowerState::kStarting:
      return "starting";
    case PowerState::kStandby:
      return "standby";
    case PowerState::kOff:
      return "off";
    case PowerState::kUnknown:
      break;
  }
  return "unknown";
}

std::unique_ptr<DiskPower> MakeDiskPower(const Config& config, Slot slot, Clock& clock) {
  const DiskConfig& disk = config.disks[slot];
  const PowerMethod method = disk.method.value_or(config.power.method);
  if (method == PowerMethod::kEmulated) return MakeEmulatedPower(config.power.spin_up_time, clock);
  if (method == PowerMethod::kCommand) {
    return MakeCommandPower(config.power, disk, [] { return std::string(); });
  }
  return MakeAlwaysOnPower(method == PowerMethod::kNone ? "" : "this method is not built in");
}

}  // namespace archivefs
