// A disk in an enclosure is mounted only while it spins. To unmount it later, just before the power
// is cut, would wake it, and all the others at once.
#pragma once

#include <memory>
#include <optional>

#include "spinmgr/device/disk_locator.h"
#include "spinmgr/device/host.h"
#include "spinmgr/device/power.h"

namespace archivefs {

bool IsEnclosed(const Config& config, Slot slot);

// The size of the disk's file system if we have unmounted it, so that its path says nothing.
std::optional<uint64_t> UnmountedSize(const Config& config, Slot slot);

// Start mounts the disk after `power` has started it. Stop unmounts it
// first if it can; a disk that stays mounted still goes to standby. Plain directories are left
// alone.
std::unique_ptr<DiskPower> MakeEnclosedPower(std::unique_ptr<DiskPower> power, const Config& config,
                                             Slot slot, DiskLocator locator, Host& host);

}  // namespace archivefs
