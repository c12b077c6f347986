#include "pool/disks/mount_watch.h"

#include <algorithm>
#include <set>

#include "base/mount_table.h"
#include "config/paths.h"
#include "meta/settings.h"
#include "spinmgr/device/device_finder.h"
#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

std::string MountPointKey(const std::string& path) {
  return std::string(kMountPointSetting) + path;
}

// Empty only if the table cannot be read.
std::set<std::string> ReadMountPoints(const Path& proc) {
  std::set<std::string> points;
  for (const MountEntry& mount : ReadMountTable(proc)) points.insert(mount.point.string());
  return points;
}

// Whether the file system at `point` is there for the disk at `path` alone. `points` has the mount
// points of all disks and cache directories, this disk's too.
bool IsOwnMount(const Path& path, const Path& point, const std::vector<Path>& points) {
  if (point.empty() || point == "/") return false;
  return point == path || std::ranges::count_if(points, [&](const Path& other) {
                            return IsWithin(other, point);
                          }) == 1;
}

}  // namespace

Result<std::vector<MountWatch::Entry>> MountWatch::LoadEntries() const {
  std::vector<Entry> entries;
  const MetaStore::ReadTxn catalog = meta_.Lock();
  const auto config = config_.Get();
  for (const Disk& disk : catalog->disks.all()) {
    const std::optional<Slot> slot = map_.SlotOf(disk.id);
    if (!slot || IsEnclosed(*config, *slot)) continue;
    const std::optional<std::string> point = TRY(catalog->Setting(MountPointKey(disk.path)));
    entries.push_back({disk.id, disk.path, point.value_or("")});
  }
  return entries;
}

void MountWatch::Record(const DiskStores& found) {
  const Result<std::vector<Entry>> entries = LoadEntries();
  const Result<DeviceFinder> finder = DeviceFinder::Load({.proc = proc_});
  if (!entries || !finder) return;
  const std::set<std::string> points = ReadMountPoints(proc_);
  for (const Entry& entry : *entries) {
    const bool is_unmounted = !entry.mount_point.empty() && !points.contains(entry.mount_point);
    if (is_unmounted && !found.contains(entry.disk)) continue;
    std::string point = finder->MountOf(entry.path).value_or(MountEntry()).point.string();
    if (point == "/") point.clear();
    if (point == entry.mount_point) continue;
    const Result<MetaStore::Txn> catalog = meta_.LockForUpdate();
    if (catalog) static_cast<void>((*catalog)->NoteSetting(MountPointKey(entry.path), point));
  }
}

Result<std::map<DiskId, Path>> MountWatch::FindUnmounted() const {
  std::vector<Entry> entries = TRY(LoadEntries());
  std::erase_if(entries, [](const Entry& entry) { return entry.mount_point.empty(); });
  std::map<DiskId, Path> unmounted;
  if (entries.empty()) return unmounted;
  const std::set<std::string> points = ReadMountPoints(proc_);
  for (const Entry& entry : entries) {
    if (points.empty() || points.contains(entry.mount_point)) continue;
    unmounted.emplace(entry.disk, entry.mount_point);
  }
  return unmounted;
}

Status MountWatch::CheckMounted(std::span<const Path> paths) const {
  const Result<DeviceFinder> finder = DeviceFinder::Load({.proc = proc_});
  if (!finder) return {};
  const auto config = config_.Get();
  const auto point_of = [&](const Path& path) {
    return finder->MountOf(path).value_or(MountEntry()).point;
  };
  // A disk that archivefs has unmounted, in an enclosure, is known to have a file system.
  const auto present_point_of = [&](const Path& path) {
    const auto entry = std::ranges::find(config->disks, path, &DiskConfig::path);
    const auto slot = static_cast<Slot>(entry - config->disks.begin());
    return entry != config->disks.end() && UnmountedSize(*config, slot) ? path : point_of(path);
  };
  std::map<Path, Path> members;
  for (Slot slot = 0; slot < config->disks.size(); ++slot) {
    if (map_.DiskAt(slot))
      members[config->disks[slot].path] = present_point_of(config->disks[slot].path);
  }
  for (const Entry& entry : TRY(LoadEntries())) {
    if (!entry.mount_point.empty()) members[entry.path] = entry.mount_point;
  }
  std::vector<Path> points;
  for (const Path& directory : config->pool.cache) points.push_back(point_of(directory));
  for (const auto& member : members) points.push_back(member.second);
  const auto mounted = std::ranges::count_if(
      members, [&](const auto& member) { return IsOwnMount(member.first, member.second, points); });
  if (2 * static_cast<size_t>(mounted) < members.size()) return {};
  for (const Path& path : paths) {
    // A replacement may be at the old disk's path, whose mount point is listed already.
    const auto same = members.find(path);
    if (same == members.end() || same->second != present_point_of(path))
      points.push_back(present_point_of(path));
  }
  for (const Path& path : paths) {
    if (IsOwnMount(path, present_point_of(path), points)) continue;
    return Fail(Code::kInvalid,
                "{} is a directory on the file system at {}, whereas the pool's other disks have "
                "file systems of their own. "
                "Mount the new disk there, or give --force to use the directory as it is",
                path.string(), point_of(path).string());
  }
  return {};
}

}  // namespace archivefs
