#include "spinmgr/device/disk_locator.h"

#include <algorithm>
#include <map>

#include "base/text.h"

namespace archivefs {

void DiskLocator::Expect(Marks marks) {
  const MutexLock lock(memory_->mutex);
  memory_->marks = std::move(marks);
}

std::string DiskLocator::Recognize(const DeviceFinder& finder) const {
  if (memory_->marks) {
    const std::string name = finder.DiskWithFileSystem(memory_->marks->uuid);
    return name.empty() ? finder.DiskWithIdentity(memory_->marks->identity) : name;
  }
  const std::optional<OwnDevice>& last = memory_->last;
  const bool same = last && !last->traits.identity.empty() &&
                    finder.TraitsOf(last->name).identity == last->traits.identity;
  return same ? last->name : "";
}

Result<DiskLocation> DiskLocator::Locate() const {
  const DeviceFinder finder = TRY(DeviceFinder::Load(roots_));
  const Backing backing = finder.Find(path_);
  const std::map<std::string, std::string> vital = finder.VitalDisks(cache_);
  const auto beside = [&](const Path& other) {
    const std::optional<MountEntry> mount = finder.MountOf(other);
    return mount && mount->number == backing.mount.number;
  };
  const auto held = std::ranges::find_if(
      vital, [&](const auto& entry) { return backing.disks.contains(entry.first); });

  DiskLocation location{.mount = backing.mount};
  location.plain_directory =
      backing.mount.point.empty() || beside("/") || std::ranges::any_of(cache_, beside);
  location.vital = location.plain_directory || held != vital.end();
  const MutexLock lock(memory_->mutex);
  location.unmounted = memory_->marks && backing.mount.point.size() < memory_->marks->point.size();
  const std::string path = Printable(path_.string());
  if (held != vital.end()) {
    location.why_none = fmt::format("{} is on {}, which holds {}", path, held->first, held->second);
  } else if (location.plain_directory || backing.disks.empty() || location.unmounted) {
    location.why_none = fmt::format("{} is not on a disk of its own", path);
  } else if (backing.disks.size() > 1) {
    location.why_none = fmt::format("{} is spread over {} disks", path, backing.disks.size());
  } else {
    const std::string& name = *backing.disks.begin();
    location.device = memory_->last = OwnDevice{name, finder.Node(name), finder.TraitsOf(name)};
    location.counters = finder.Sysfs(backing.device) / "stat";
    return location;
  }
  const std::string name = Recognize(finder);
  if (!name.empty() && !vital.contains(name)) {
    location.device = OwnDevice{name, finder.Node(name), finder.TraitsOf(name)};
  }
  return location;
}

}  // namespace archivefs
