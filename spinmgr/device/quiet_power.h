// Lets a disk's file system fall silent before the disk is stopped, so that it stays asleep.
#pragma once

#include <memory>

#include "base/clock.h"
#include "spinmgr/device/disk_locator.h"
#include "spinmgr/device/host.h"
#include "spinmgr/device/power.h"

namespace archivefs {

// Adds to the Stop of `power`: if the disk is known to spin, or with `scsi-stop` if it may, sync
// its file system and, if it has a device of its own, wait a bounded time for its I/O counters to
// stand still. Plain directories get neither.
std::unique_ptr<DiskPower> MakeQuietPower(std::unique_ptr<DiskPower> power, DiskLocator locator,
                                          Clock& clock, Host& host);

}  // namespace archivefs
