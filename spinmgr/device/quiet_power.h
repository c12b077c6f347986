// Waits for a file system to finish writing before its disk is stopped, so that a late write does
// not wake the disk again.
#pragma once

#include <memory>

#include "base/clock.h"
#include "spinmgr/device/disk_locator.h"
#include "spinmgr/device/host.h"
#include "spinmgr/device/power.h"

namespace archivefs {

// Wraps `power`. Before a stop, the wrapper syncs the disk's file system. If the disk has a device
// of its own, the wrapper then waits a bounded time for the device's I/O counters to stop changing.
//
// Both steps are skipped for a plain directory, and for a disk that is not known to be spinning.
// With `scsi-stop` they are also taken when the disk's state is unknown.
std::unique_ptr<DiskPower> MakeQuietPower(std::unique_ptr<DiskPower> power, DiskLocator locator,
                                          Clock& clock, Host& host);

}  // namespace archivefs
