#include "control/mounted_pools.h"

#include <algorithm>
#include <utility>

#include <boost/filesystem/operations.hpp>
#include "base/mount_table.h"
#include "base/text.h"
#include "config/loader.h"
#include "config/paths.h"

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

std::vector<MountEntry> MountsOfFile(const Path& file) {
  const auto resolve = [](const Path& path) {
    boost::system::error_code error;
    const Path resolved = boost::filesystem::weakly_canonical(NormalPath(path), error);
    return error ? NormalPath(path) : resolved;
  };
  std::vector<MountEntry> mounts = ReadMountTable();
  std::erase_if(mounts, [&](const MountEntry& mount) {
    return mount.type != kMountType || resolve(mount.source) != resolve(file);
  });
  return mounts;
}

Result<MountEntry> PoolMountAt(const Path& mount_point) {
  MountEntry top;
  for (const MountEntry& mount : ReadMountTable()) {
    if (mount.point == mount_point) top = mount;
  }
  if (top.type != kMountType) {
    return Fail(Code::kNotFound, "no pool is mounted at {}", Printable(mount_point.string()));
  }
  return top;
}

}  // namespace archivefs
