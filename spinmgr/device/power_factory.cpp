#include "spinmgr/device/power_factory.h"

#include <optional>
#include <utility>

#include "spinmgr/device/command_power.h"
#include "spinmgr/device/device_power.h"
#include "spinmgr/device/disk_locator.h"
#include "spinmgr/device/enclosed_power.h"
#include "spinmgr/device/host.h"
#include "spinmgr/device/mount_record.h"
#include "spinmgr/device/quiet_power.h"
#include "spinmgr/device/simple_power.h"

namespace archivefs {

std::unique_ptr<DiskPower> MakeDiskPower(const Config& config, Slot slot, Clock& clock) {
  return MakeDiskPower(config, slot, clock, Host::System());
}

std::unique_ptr<DiskPower> MakeDiskPower(const Config& config, Slot slot, Clock& clock,
                                         Host& host) {
  const DiskConfig& disk = config.disks[slot];
  const PowerMethod method = disk.method.value_or(config.power.method);
  if (method == PowerMethod::kNone) return MakeAlwaysOnPower("", true);
  DiskLocator locator(host.Roots(), disk.path, config.pool.cache);
  const bool enclosed = IsEnclosed(config, slot);
  std::optional<PowerMethod> recorded;
  if (enclosed) {
    if (const auto record = LoadMountRecord(Env::Posix(), config.pool.cache, disk.path)) {
      locator.Expect({record->uuid, record->identity, record->point});
      recorded = record->method;
    }
  }
  std::unique_ptr<DiskPower> power;
  if (method == PowerMethod::kEmulated) {
    power = MakeEmulatedPower(config.power.spin_up_time, clock);
  } else {
    power = method == PowerMethod::kCommand
                ? MakeCommandPower(config.power, disk, locator)
                : MakeDevicePower(config, slot, locator, recorded, clock, host);
    if (power->method() == PowerMethod::kNone) return power;
    power = MakeQuietPower(std::move(power), locator, clock, host);
  }
  if (!enclosed) return power;
  return MakeEnclosedPower(std::move(power), config, slot, std::move(locator), host);
}

}  // namespace archivefs
