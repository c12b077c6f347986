#include "pool/reshape/cache_placement.h"

#include <algorithm>

#include "base/text.h"
#include "config/paths.h"
#include "spinmgr/device/device_finder.h"

namespace archivefs {
namespace {

Failure OnDataDisk(const Path& shown, const DiskConfig& disk) {
  return Fail(Code::kInvalid,
              "{} is on the data disk {}, which could then never sleep; choose a disk that is "
              "always on",
              shown.string(), disk.name);
}

// Goes by the kernel's tables. Data disks that are all directories of one file system, or that
// share theirs with the system or the present cache, have no disk of their own to keep awake.
Status CheckOffDataDisks(const Config& config, const Path& shown, const Path& path,
                         const Path& proc) {
  const Result<DeviceFinder> finder = DeviceFinder::Load({.proc = proc});
  if (!finder) return {};
  const Backing backing = finder->Find(path);
  const auto shares_it = [&](const Path& other) {
    const Backing theirs = finder->Find(other);
    return theirs.mount.number == backing.mount.number ||
           std::ranges::any_of(
               theirs.disks, [&](const std::string& disk) { return backing.disks.contains(disk); });
  };
  const auto is_cache = [&](const Path& cache) { return cache != shown && shares_it(cache); };
  if (shares_it("/") || std::ranges::any_of(config.pool.cache, is_cache) ||
      std::ranges::all_of(config.disks, shares_it, &DiskConfig::path)) {
    return {};
  }
  const auto disk = std::ranges::find_if(config.disks, shares_it, &DiskConfig::path);
  return disk == config.disks.end() ? Status() : OnDataDisk(shown, *disk);
}

// `path` is `shown`, or what that leads to.
Status CheckApart(const Config& config, const Path& mount_point, const Path& shown,
                  const Path& path, const Path& proc) {
  const auto overlaps = [&](const Path& other) {
    return IsWithin(path, other) || IsWithin(other, path);
  };
  if (!mount_point.empty() && overlaps(mount_point)) {
    return Fail(Code::kInvalid,
                "{} overlaps the pool's own mount, {}; choose a directory outside it",
                shown.string(), mount_point.string());
  }
  for (const DiskConfig& disk : config.disks) {
    if (IsWithin(path, disk.path)) return OnDataDisk(shown, disk);
    if (!overlaps(disk.path)) continue;
    return Fail(Code::kInvalid, "{} holds the data disk {}; choose a directory of its own",
                shown.string(), disk.name);
  }
  for (const Path& cache : config.pool.cache) {
    if (cache == shown || !overlaps(cache)) continue;
    return Fail(Code::kInvalid, "{} {} the cache directory {}; choose a directory of its own",
                shown.string(), path == cache ? "is" : "overlaps", cache.string());
  }
  return CheckOffDataDisks(config, shown, path, proc);
}

}  // namespace

Status CheckCachePlace(const Config& config, const Path& mount_point, const Path& path, Env& env,
                       const Platform& platform) {
  TRY(CheckApart(config, mount_point, path, path, platform.proc));
  Result<Path> real = env.ResolveLinks(path);
  if (real.Is(Code::kNotFound)) {
    real = env.ResolveLinks(path.parent_path());
    if (real) *real /= path.filename();
  }
  // The next look at a path that cannot be followed says what is wrong with it.
  if (!real || *real == path) return {};
  return CheckApart(config, mount_point, path, *real, platform.proc);
}

Status CheckCacheRoom(const Path& path, const SpaceInfo& space, const CacheNeeds& needs) {
  if (space.available < needs.essential) {
    return Fail(
        Code::kInvalid,
        "{} is too small: it has room for {}, and the catalog, the reserve, the log and the "
        "pins need {}; free space there, or run `archivectl flush` and unpin files",
        path.string(), FormatBytes(space.available), FormatBytes(needs.essential));
  }
  if (space.total < needs.size) {
    return Fail(Code::kInvalid,
                "{} is too small: its file system has {}, which is less than cache_size; choose a "
                "larger one, or lower cache_size first",
                path.string(), FormatBytes(space.total));
  }
  return {};
}

}  // namespace archivefs
