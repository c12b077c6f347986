#include "spinmgr/device/disk_locator.h"

#include <algorithm>
#include <map>

#include "base/text.h"

namespace archivefs {

void DiskLocator::SetCache(std::vector<Path> cache) {
  const MutexLock lock(shared_->mutex);
  shared_->cache = std::move(cache);
}

std::vector<Path> DiskLocator::cache() const {
  const MutexLock lock(shared_->mutex);
  return shared_->cache;
}

void DiskLocator::Expect(Identifiers identifiers) {
  const MutexLock lock(shared_->mutex);
  shared_->identifiers = std::move(identifiers);
}

std::string DiskLocator::FindUnmountedDisk(const DeviceFinder& finder) const {
  if (shared_->identifiers) {
    const std::string name = finder.DiskWithFileSystem(shared_->identifiers->uuid);
    return name.empty() ? finder.DiskWithIdentity(shared_->identifiers->identity) : name;
  }
  const OwnDevice last = shared_->last.value_or(OwnDevice());
  const std::string& identity = last.traits.identity;
  return !identity.empty() && finder.TraitsOf(last.name).identity == identity ? last.name : "";
}

Result<DiskLocation> DiskLocator::Locate() const {
  const DeviceFinder finder = TRY(DeviceFinder::Load(roots_));
  const Backing backing = finder.Find(path_);
  const std::vector<Path> caches = cache();
  const std::map<std::string, std::string> vital = finder.VitalDisks(caches);
  const auto beside = [&](const Path& other) {
    const std::optional<MountEntry> mount = finder.MountOf(other);
    return mount && mount->number == backing.mount.number;
  };
  const auto held = std::ranges::find_if(
      vital, [&](const auto& entry) { return backing.disks.contains(entry.first); });

  DiskLocation location{.mount = backing.mount};
  location.plain_directory =
      backing.mount.point.empty() || beside("/") || std::ranges::any_of(caches, beside);
  location.vital = location.plain_directory || held != vital.end();
  const MutexLock lock(shared_->mutex);
  location.unmounted =
      shared_->identifiers && backing.mount.point.size() < shared_->identifiers->point.size();
  const std::string path = Printable(path_.string());
  if (held != vital.end()) {
    location.why_none = fmt::format("{} is on {}, which holds {}", path, held->first, held->second);
  } else if (location.plain_directory || backing.disks.empty() || location.unmounted) {
    location.why_none = fmt::format("{} is not on a disk of its own", path);
  } else if (backing.disks.size() > 1) {
    location.why_none = fmt::format("{} is spread over {} disks", path, backing.disks.size());
  } else {
    const std::string& name = *backing.disks.begin();
    location.device = shared_->last = OwnDevice{name, finder.Node(name), finder.TraitsOf(name)};
    location.counters = finder.Sysfs(backing.device) / "stat";
    return location;
  }
  const std::string name = FindUnmountedDisk(finder);
  if (!name.empty() && !vital.contains(name)) {
    location.device = OwnDevice{name, finder.Node(name), finder.TraitsOf(name)};
  }
  return location;
}

}  // namespace archivefs
