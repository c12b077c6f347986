// The directory on which the pool is mounted.
#pragma once

#include <sys/types.h>

#include <optional>

#include "base/env.h"
#include "base/result.h"

namespace archivefs {

// The absolute path without symbolic links. Works on a dead mount too. kInvalid unless it is a
// directory.
Result<Path> ResolveMountPoint(const Path& path);

// Takes away the mounts that killed daemons have left at a resolved path.
Status DetachDeadMounts(const Path& mount_point);

// The device number of what is mounted there. It asks no daemon.
std::optional<dev_t> DeviceAt(const Path& mount_point);

}  // namespace archivefs
