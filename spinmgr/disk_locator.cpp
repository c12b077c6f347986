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
  const std::string path = Printable(path_.string());
  if (held != vital.end()) {
    location.why_none = fmt::format("{} is on {}, which holds {}", path, held->first, held->second);
  } else if (location.plain_directory || backing.disks.empty()) {
    location.why_none = fmt::format("{} is not on a disk of its own", path);
  } else if (backing.disks.size() > 1) {
    location.why_none = fmt::format("{} is spread over {} disks", path, backing.disks.size());
  } else {
    const std::string& name = *backing.disks.begin();
    location.device = last_ = OwnDevice{name, finder.Node(name), finder.TraitsOf(name)};
    location.counters = finder.Sysfs(backing.device) / "stat";
    return location;
  }
  if (last_ && !last_->traits.identity.empty() && !vital.contains(last_->name) &&
      finder.TraitsOf(last_->name).identity == last_->traits.identity) {
    location.device = last_;
  }
  return location;
}

}  // namespace archivefs
