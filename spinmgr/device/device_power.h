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

// Returns the method that `auto` means for a disk with these traits. Any other method is returned
// as it is.
PowerMethod MethodFor(const DiskTraits& traits, PowerMethod asked);

// If the disk has no device that archivefs may stop, or the device cannot be reached, the result
// has method `none` and a note that says why. This function may send the disk a query. Stop does
// not sync the file system; MakeQuietPower adds that.
//
// `recorded` is the method in the disk's MountRecord, if it has one. It is used while the disk is
// unmounted, since the device may then be off and cannot be probed.
std::unique_ptr<DiskPower> MakeDevicePower(const Config& config, Slot slot, DiskLocator locator,
                                           std::optional<PowerMethod> recorded, Clock& clock,
                                           Host& host);

}  // namespace archivefs
