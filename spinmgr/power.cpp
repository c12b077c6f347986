#include "spinmgr/power.h"

#include <algorithm>
#include <utility>

#include "spinmgr/command_power.h"
#include "spinmgr/device_power.h"
#include "spinmgr/disk_locator.h"
#include "spinmgr/host.h"
#include "spinmgr/quiet_power.h"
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

Duration CommandLimit(const PowerConfig& power) {
  return std::max<Duration>(2 * power.start_timeout, 1min);
}

std::unique_ptr<DiskPower> MakeDiskPower(const Config& config, Slot slot, Clock& clock) {
  return MakeDiskPower(config, slot, clock, Host::System());
}

std::unique_ptr<DiskPower> MakeDiskPower(const Config& config, Slot slot, Clock& clock,
                                         Host& host) {
  const DiskConfig& disk = config.disks[slot];
  const PowerMethod method = disk.method.value_or(config.power.method);
  if (method == PowerMethod::kNone) return MakeAlwaysOnPower("", true);
  if (method == PowerMethod::kEmulated) return MakeEmulatedPower(config.power.spin_up_time, clock);

  DiskLocator locator(host.Roots(), disk.path, config.pool.cache);
  std::unique_ptr<DiskPower> power = method == PowerMethod::kCommand
                                         ? MakeCommandPower(config.power, disk, locator)
                                         : MakeDevicePower(config, slot, clock, host);
  if (power->method() == PowerMethod::kNone) return power;
  return MakeQuietPower(std::move(power), std::move(locator), clock, host);
}

}  // namespace archivefs
