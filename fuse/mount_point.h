// The directory on which the pool is mounted.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

#include "base/env.h"
#include "base/result.h"

namespace archivefs {

// Returns the absolute path without symbolic links. Works on a dead mount too, which is a FUSE
// mount whose daemon has gone. Fails with kInvalid unless `path` is a directory.
Result<Path> ResolveMountPoint(const Path& path);

// Returns the file system type of the topmost mount at `mount_point`, or "" if nothing is mounted
// there.
std::string TypeOfMountAt(const Path& mount_point);

// Unmounts the dead mounts that killed daemons have left at `mount_point`, which must come from
// ResolveMountPoint.
Status DetachDeadMounts(const Path& mount_point);

// Returns the device number of the file system at `mount_point`, without sending a request to a
// FUSE daemon.
std::optional<dev_t> DeviceAt(const Path& mount_point);

// Whether the file system with this device number is read-only, or else its mount at `mount_point`
// is. The kernel does not tell a FUSE daemon of a remount, so this reads the mount table.
bool IsReadOnly(dev_t device, const Path& mount_point);

// Gives the pool that is mounted at `mount_point` the flags, such as MS_RDONLY, in place of those
// that it has. If that makes it read-only, all that was written is committed on return.
Status Remount(const Path& mount_point, unsigned long flags);

}  // namespace archivefs
