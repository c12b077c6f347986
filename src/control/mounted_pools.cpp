#include "control/mounted_pools.h"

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
