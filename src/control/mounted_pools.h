// Finds pools through the mount table, where a mount's source is its configuration file.
#pragma once

#include <string_view>
#include <vector>

#include "base/mount_table.h"
#include "config/config.h"

namespace archivefs {

inline constexpr std::string_view kMountType = "fuse.archivefs";

// Returns the configuration of each pool in the mount table, including one whose daemon has died.
// A file that cannot be loaded is left out.
std::vector<Config> MountedPools();

// The mount points of the pool that has this configuration. Touches none of them.
std::vector<Path> MountPointsOf(const Config& config);

// The mounts that were made with the configuration file `file`, which need not be readable any
// more.
std::vector<MountEntry> MountsOfFile(const Path& file);

// The topmost mount at `mount_point`, which is a canonical path. kNotFound if that is not a pool.
Result<MountEntry> PoolMountAt(const Path& mount_point);

}  // namespace archivefs
