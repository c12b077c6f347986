// Method `command`: the operator's own programs start, stop and query a disk.
#pragma once

#include <memory>

#include "config/config.h"
#include "spinmgr/device/disk_locator.h"
#include "spinmgr/device/power.h"

namespace archivefs {

// The placeholder {device} is empty unless the disk has a device of its own, so that a hook is
// never pointed at the system's disk. Stop does not sync the file system; MakeQuietPower adds that.
std::unique_ptr<DiskPower> MakeCommandPower(const PowerConfig& power, const DiskConfig& disk,
                                            DiskLocator locator);

}  // namespace archivefs
