#include "spinmgr/device/device_finder.h"

#include <algorithm>
#include <boost/algorithm/string/trim.hpp>
#include <boost/filesystem/directory.hpp>
#include <boost/filesystem/operations.hpp>
#include <deque>
#include <fstream>
#include <iterator>
#include <sstream>
#include <string_view>

#include "base/mirror_call.h"
#include "base/text.h"
#include "spinmgr/device/abandonable.h"

namespace archivefs {
namespace {

constexpr int kMaxLinksFollowed = 40;
constexpr int kMaxDeviceLayers = 16;

std::vector<std::string> NamesIn(const Path& directory) {
  std::vector<std::string> names;
  boost::system::error_code error;
  for (boost::filesystem::directory_iterator it(directory, error), end; !error && it != end;
       it.increment(error)) {
    names.push_back(it->path().filename().string());
  }
  return names;
}

bool IsPresent(const Path& path) {
  boost::system::error_code error;
  return boost::filesystem::exists(path, error);
}

std::vector<std::string> DevicesBelow(const Path& node) {
  if (IsPresent(node / "partition")) return {node.parent_path().filename().string()};
  return NamesIn(node / "slaves");
}

// Returns the canonical path, or an empty one if there is nothing at `path`.
Path Resolved(const Path& path) {
  boost::system::error_code error;
  return boost::filesystem::canonical(path, error);
}

// Resolves the links in a path whose last parts may not exist yet. The path must not be on a
// sleeping disk.
Path ResolvedAsFarAsPresent(const Path& path) {
  boost::system::error_code error;
  const Path resolved = boost::filesystem::weakly_canonical(path, error);
  return error ? path : resolved;
}

}  // namespace

std::string ReadKernelFile(const Path& path) {
  const std::ifstream file(path.string());
  std::ostringstream text;
  text << file.rdbuf();
  return boost::trim_copy(text.str());
}

Result<DeviceFinder> DeviceFinder::Load(SystemRoots roots) {
  DeviceFinder finder(std::move(roots));
  for (const MountEntry& mount : ReadMountTable(finder.roots_.proc)) {
    finder.mounts_[mount.point.string()] = mount;
  }
  if (finder.mounts_.empty()) {
    const Path table = finder.roots_.proc / "self/mountinfo";
    return Fail(Code::kIo, "cannot read {}; mount /proc", Printable(table.string()));
  }
  return finder;
}

std::optional<MountEntry> DeviceFinder::MountOf(const Path& path) const {
  const auto holder = [&](Path at) -> const MountEntry* {
    for (; !at.empty(); at = at == "/" ? Path() : at.parent_path()) {
      if (const auto it = mounts_.find(at.string()); it != mounts_.end()) return &it->second;
    }
    return nullptr;
  };
  boost::system::error_code error;
  const Path whole = boost::filesystem::absolute(path, error);
  std::deque<Path> rest(whole.begin(), whole.end());
  Path at = "/";
  for (int links = 0; !rest.empty() && links <= kMaxLinksFollowed;) {
    const Path name = std::move(rest.front());
    rest.pop_front();
    if (name.empty() || name == ".") continue;
    if (name == "/" || name == "..") {
      at = name == "/" || at == "/" ? "/" : at.parent_path();
      continue;
    }
    at /= name;
    const MountEntry* mount = holder(at);
    if (mount != nullptr && mount->point != "/" && mount->type != "tmpfs") continue;
    const Path target = boost::filesystem::read_symlink(at, error);
    if (error) continue;
    ++links;
    at = at.parent_path();
    rest.insert(rest.begin(), target.begin(), target.end());
  }
  const MountEntry* mount = holder(at);
  if (mount == nullptr || !rest.empty()) return std::nullopt;
  return *mount;
}

std::string DeviceFinder::DeviceOf(const MountEntry& mount) const {
  // Btrfs, like every file system without a device, has a number of its own under major 0.
  if (mount.number.starts_with("0:")) return DeviceAt(mount.source);
  return Resolved(roots_.sys / "dev/block" / mount.number).filename().string();
}

std::string DeviceFinder::DeviceAt(const std::string& node) const {
  constexpr std::string_view kPrefix = "/dev/";
  if (!node.starts_with(kPrefix)) return "";
  const std::string name =
      ResolvedAsFarAsPresent(roots_.dev / node.substr(kPrefix.size())).filename().string();
  return IsPresent(Sysfs(name)) ? name : "";
}

void DeviceFinder::AddDisksUnder(const std::string& device, int depth,
                                 std::set<std::string>& disks) const {
  const Path node = device.empty() ? Path() : Resolved(Sysfs(device));
  if (node.empty() || depth > kMaxDeviceLayers) return;
  const std::vector<std::string> below = DevicesBelow(node);
  if (below.empty()) disks.insert(device);
  for (const std::string& lower : below) AddDisksUnder(lower, depth + 1, disks);
}

void DeviceFinder::AddNumbersOver(const std::string& device, int depth,
                                  std::set<std::string>& numbers) const {
  const Path node = Sysfs(device);
  if (depth > kMaxDeviceLayers) return;
  numbers.insert(ReadKernelFile(node / "dev"));
  for (const std::string& name : NamesIn(node)) {
    if (IsPresent(node / name / "partition")) AddNumbersOver(name, depth + 1, numbers);
  }
  for (const std::string& name : NamesIn(node / "holders"))
    AddNumbersOver(name, depth + 1, numbers);
}

Backing DeviceFinder::Find(const Path& path) const {
  const std::optional<MountEntry> mount = MountOf(path);
  if (!mount) return {};
  Backing backing{.mount = *mount, .device = DeviceOf(*mount)};
  AddDisksUnder(backing.device, 0, backing.disks);
  if (mount->type != "btrfs" || backing.device.empty()) return backing;
  for (const std::string& uuid : NamesIn(roots_.sys / "fs/btrfs")) {
    const std::vector<std::string> members = NamesIn(roots_.sys / "fs/btrfs" / uuid / "devices");
    if (std::ranges::find(members, backing.device) == members.end()) continue;
    for (const std::string& member : members) AddDisksUnder(member, 0, backing.disks);
  }
  return backing;
}

Backing DeviceFinder::FindAwake(const Path& path) const {
  // Every power command looks up the cache directories, so one that hangs must not hold it up.
  const Result<Path> resolved =
      RunAbandonable<Path>("resolving " + Printable(path.string()), kQuickCallLimit, {},
                           [path] { return ResolvedAsFarAsPresent(path); });
  return Find(resolved.value_or(path));
}

bool DeviceFinder::IsOnRaid1(const std::string& device, int depth) const {
  const Path node = device.empty() ? Path() : Resolved(Sysfs(device));
  if (node.empty() || depth > kMaxDeviceLayers) return false;
  if (ReadKernelFile(node / "md/level").starts_with("raid1")) return true;
  const std::vector<std::string> below = DevicesBelow(node);
  return !below.empty() && std::ranges::all_of(below, [&](const std::string& lower) {
    return IsOnRaid1(lower, depth + 1);
  });
}

std::vector<MountEntry> DeviceFinder::MountsOn(const std::string& disk) const {
  std::set<std::string> numbers;
  AddNumbersOver(disk, 0, numbers);
  std::vector<MountEntry> found;
  for (const auto& [point, mount] : mounts_) {
    if (mount.type == "btrfs" ? Find(mount.point).disks.contains(disk)
                              : numbers.contains(mount.number)) {
      found.push_back(mount);
    }
  }
  return found;
}

std::map<std::string, std::string> DeviceFinder::VitalDisks(std::span<const Path> cache) const {
  std::map<std::string, std::string> vital;
  const auto add = [&](const std::set<std::string>& disks, const char* holds) {
    std::vector<std::string> rest(disks.begin(), disks.end());
    while (!rest.empty()) {
      const std::string disk = std::move(rest.back());
      rest.pop_back();
      if (!vital.emplace(disk, holds).second) continue;
      const std::string image = ReadKernelFile(Sysfs(disk) / "loop/backing_file");
      if (!image.empty()) std::ranges::copy(Find(image).disks, std::back_inserter(rest));
    }
  };
  for (const char* path : {"/", "/boot", "/boot/efi", "/efi", "/etc", "/home", "/opt", "/tmp",
                           "/usr", "/var", "/var/lib", "/var/log"}) {
    add(Find(path).disks, "the system");
  }
  for (const Path& path : cache) {
    const Result<Path> resolved = CallInMirror(cache, path, kMirrorLookupTimeout, [path] {
      return Result<Path>(ResolvedAsFarAsPresent(path));
    });
    add(Find(resolved.value_or(path)).disks, "a cache directory");
  }
  for (const std::string& area : ReadSwapAreas(roots_.proc)) {
    std::set<std::string> disks;
    AddDisksUnder(DeviceAt(area), 0, disks);
    add(disks.empty() ? Find(area).disks : disks, "swap space");
  }
  return vital;
}

std::string DeviceFinder::DiskWithFileSystem(const std::string& uuid) const {
  const std::string device = uuid.empty() ? "" : DeviceAt("/dev/disk/by-uuid/" + uuid);
  std::set<std::string> disks;
  if (!device.empty()) AddDisksUnder(device, 0, disks);
  return disks.size() == 1 ? *disks.begin() : "";
}

std::string DeviceFinder::DiskWithIdentity(const std::string& identity) const {
  if (identity.empty()) return "";
  std::vector<std::string> disks =
      Env::Posix().List(Sysfs("")).value_or(std::vector<std::string>());
  std::erase_if(disks,
                [&](const std::string& disk) { return TraitsOf(disk).identity != identity; });
  return disks.size() == 1 ? disks[0] : "";
}

// Reads only attributes that the kernel answers from memory, without a command to the disk.
DiskTraits DeviceFinder::TraitsOf(const std::string& disk) const {
  const Path node = Resolved(Sysfs(disk));
  if (node.empty()) return {};
  const Path device = node / "device";
  const bool scsi = IsPresent(device / "scsi_disk");
  // SCSI-to-ATA translators report the vendor "ATA". Having an ATA information page is no proof of
  // an ATA disk, since scsi_debug has one too.
  return {.scsi = scsi,
          .ata = ReadKernelFile(device / "vendor") == "ATA",
          .usb = std::any_of(node.begin(), node.end(),
                             [](const Path& part) { return part.string().starts_with("usb"); }),
          .identity = ReadKernelFile(scsi ? device / "wwid" : node / "loop/backing_file")};
}

}  // namespace archivefs
