#include "spinmgr/disk_locator.h"

#include <algorithm>
#include <map>

#include "base/text.h"

namespace archivefs {

Result<DiskLocation> DiskLocator::Locate() {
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
  location.on_device = !backing.disks.empty();
  // Then the path is a bare mount point on some other disk.
  const bool unmounted = backing.mount.point.size() < point_.size();
  const std::string path = Printable(path_.string());
  if (held != vital.end()) {
    location.why_none = fmt::format("{} is on {}, which holds {}", path, held->first, held->second);
  } else if (location.plain_directory || backing.disks.empty() || unmounted) {
    location.why_none = fmt::format("{} is not on a disk of its own", path);
  } else if (backing.disks.size() > 1) {
    location.why_none = fmt::format("{} is spread over {} disks", path, backing.disks.size());
  } else {
    const std::string& name = *backing.disks.begin();
    location.device = OwnDevice{name, finder.Node(name), finder.TraitsOf(name)};
    Expect(location.device->traits.identity, backing.mount.point);
    location.counters = finder.Sysfs(backing.device) / "stat";
    return location;
  }
  const std::string name = finder.DiskWithIdentity(identity_);
  if (!name.empty() && !vital.contains(name)) {
    location.device = OwnDevice{name, finder.Node(name), finder.TraitsOf(name)};
  }
  return location;
}

}  // namespace archivefs
