#include "pool/disks/mount_watch.h"

#include <algorithm>
#include <set>

#include "base/mount_table.h"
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

}  // namespace archivefs
