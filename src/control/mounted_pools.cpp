#include "control/mounted_pools.h"

#include <algorithm>
#include <utility>

#include "base/mount_table.h"
#include "base/text.h"
#include "config/loader.h"

namespace archivefs {

std::vector<Config> MountedPools() {
  std::vector<Config> pools;
  for (const MountEntry& mount : ReadMountTable()) {
    if (mount.type != kMountType) continue;
    Result<Config> config = LoadConfig(Env::Posix(), mount.source);
    if (config) pools.push_back(std::move(*config));
  }
  return pools;
}

std::vector<Path> MountPointsOf(const Config& config) {
  std::vector<Path> points;
  for (const MountEntry& mount : ReadMountTable()) {
    if (mount.type != kMountType || std::ranges::count(points, mount.point) > 0) continue;
    // The mount may have been given another path to the configuration, or a copy of it.
    const Result<Config> mounted = LoadConfig(Env::Posix(), mount.source);
    if (!mounted) continue;
    const auto is_ours = [&](const Path& cache) {
      return std::ranges::count(config.pool.cache, cache) > 0;
    };
    if (std::ranges::any_of(mounted->pool.cache, is_ours)) points.push_back(mount.point);
  }
  return points;
}

Result<Config> PoolMountedAt(const Path& mount_point) {
  MountEntry top;
  for (const MountEntry& mount : ReadMountTable()) {
    if (mount.point == mount_point) top = mount;
  }
  if (top.type != kMountType) {
    return Fail(Code::kNotFound, "no pool is mounted at {}", Printable(mount_point.string()));
  }
  return LoadConfig(Env::Posix(), top.source);
}

}  // namespace archivefs
