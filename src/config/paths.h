// Works on paths as text. Nothing here looks at a file system, so nothing wakes a disk.
#pragma once

#include "base/env.h"
#include "config/config.h"

namespace archivefs {

// Absolute, without ".", ".." or spare slashes. A relative path starts from `base`, and a relative
// `base` from the working directory.
Path NormalPath(const Path& path, const Path& base = {});

// Whether `inner` is `outer` or lies below it. Both come from NormalPath.
bool IsWithin(const Path& inner, const Path& outer);

// $ARCHIVEFS_CONFIG, else /etc/archivefs/pool.toml.
Path DefaultConfigPath();

// kInvalid if a disk or a cache directory is inside `mount_point`, or `mount_point` inside one of
// them. It compares the paths as text, and wakes nothing.
Status CheckMountPoint(const Config& config, const Path& mount_point);

}  // namespace archivefs
