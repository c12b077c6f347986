// Methods `ata`, `scsi`, `scsi-stop` and `auto`.
#pragma once

#include <memory>
#include <optional>

#include "base/clock.h"
#include "config/config.h"
#include "spinmgr/device/disk_locator.h"
#include "spinmgr/device/host.h"
#include "spinmgr/device/power.h"

namespace archivefs {

// What `auto` stands for on such a disk. Any other method stays as it is.
PowerMethod MethodFor(const DiskTraits& traits, PowerMethod asked);

// Where the disk has no device that is ours to stop, or cannot be reached, the result has method
// `none` and a note that says why. May send a query. Stop does not sync: see quiet_power.h.
// `recorded` is the method that drove a disk that we have unmounted, whose device may be off.
std::unique_ptr<DiskPower> MakeDevicePower(const Config& config, Slot slot, DiskLocator locator,
                                           std::optional<PowerMethod> recorded, Clock& clock,
                                           Host& host);

}  // namespace archivefs
