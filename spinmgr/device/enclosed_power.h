// A disk in an enclosure is mounted only while it spins. Unmounting writes to a disk, so leaving it
// until just before the power is cut would wake all of the enclosure's disks at once.
#pragma once

#include <memory>
#include <optional>

#include "spinmgr/device/disk_locator.h"
#include "spinmgr/device/host.h"
#include "spinmgr/device/power.h"

namespace archivefs {

bool IsEnclosed(const Config& config, Slot slot);

// Returns the recorded size of the disk's file system if archivefs has unmounted the disk. In that
// case statvfs on the disk's path would describe another file system.
std::optional<uint64_t> UnmountedSize(const Config& config, Slot slot);

// Wraps `power`. Start mounts the disk after starting it. Stop first unmounts the disk if it can; a
// disk that stays mounted still goes to standby. A disk that is a plain directory is never mounted
// or unmounted.
std::unique_ptr<DiskPower> MakeEnclosedPower(std::unique_ptr<DiskPower> power, const Config& config,
                                             Slot slot, DiskLocator locator, Host& host);

}  // namespace archivefs
