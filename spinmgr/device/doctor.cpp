#include "spinmgr/device/doctor.h"

#include <fcntl.h>
#include <linux/capability.h>
#include <unistd.h>

#include <algorithm>
#include <boost/filesystem/directory.hpp>
#include <cstdint>
#include <set>
#include <sstream>
#include <utility>

#include "base/text.h"
#include "spinmgr/device/device_power.h"
#include "spinmgr/device/disk_locator.h"
#include "spinmgr/device/enclosed_power.h"
#include "spinmgr/device/smartd_conf.h"

namespace archivefs {
namespace {

// The names of the running programs and kernel threads.
std::set<std::string> RunningPrograms(const Path& proc) {
  std::set<std::string> names;
  boost::system::error_code error;
  for (boost::filesystem::directory_iterator it(proc, error), end; !error && it != end;
       it.increment(error)) {
    names.insert(ReadKernelFile(it->path() / "comm"));
  }
  return names;
}

bool HasRawIo(const Path& proc) {
  std::istringstream status(ReadKernelFile(proc / "self/status"));
  uint64_t effective = 0;
  for (std::string word; status >> word;) {
    if (word == "CapEff:") status >> std::hex >> effective;
  }
  return ((effective >> CAP_SYS_RAWIO) & 1) != 0;
}

std::vector<SmartdEntry> LoadSmartdConf(const Path& etc) {
  for (const char* name : {"smartd.conf", "smartmontools/smartd.conf"}) {
    const std::string text = ReadKernelFile(etc / name);
    if (!text.empty()) return ParseSmartdConf(text);
  }
  return {SmartdEntry{}};  // Without a configuration file, smartd checks every disk.
}

bool HasMountOption(const MountEntry& mount, const std::string& option) {
  return ("," + mount.options + ",").find("," + option + ",") != std::string::npos;
}

// Whether `a` and `b` share a file system or a disk, and so would fail or be stopped together.
bool ShareDevice(const Backing& a, const Backing& b) {
  return (!a.mount.number.empty() && a.mount.number == b.mount.number) ||
         std::ranges::any_of(a.disks, [&](const auto& disk) { return b.disks.contains(disk); });
}

class Doctor {
 public:
  Doctor(const Config& config, const SystemRoots& roots, DeviceFinder finder)
      : config_(config),
        roots_(roots),
        finder_(std::move(finder)),
        programs_(RunningPrograms(roots.proc)),
        smartd_(LoadSmartdConf(roots.etc)) {
    for (const Path& path : config.pool.cache) caches_.push_back(finder_.FindAwake(path));
    for (Slot slot = 0; slot < config.disks.size(); ++slot) {
      // While a disk in an enclosure is unmounted, its path is an empty mount point on some other
      // file system. Such a disk gets a placeholder that shares a device with nothing.
      const bool unmounted = UnmountedSize(config, slot).has_value();
      disks_.push_back(unmounted ? Backing{{.number = config.disks[slot].name}}
                                 : finder_.Find(config.disks[slot].path));
      if (!unmounted) mounted_.push_back(slot);
    }
  }

  Result<std::vector<Diagnosis>> Examine() && {
    CheckCaches();
    for (const Slot slot : mounted_) CheckSharing(slot);
    for (const Slot slot : mounted_) {
      const DiskLocation location =
          TRY(DiskLocator(roots_, config_.disks[slot].path, config_.pool.cache).Locate());
      CheckMethod(slot, location);
      // A vital disk never sleeps, so there is no point in looking for what would wake it.
      if (location.vital) continue;
      CheckFileSystem(slot);
      CheckPollers(slot);
    }
    return std::move(found_);
  }

 private:
  void CheckCaches();
  void CheckSharing(Slot slot);
  void CheckMethod(Slot slot, const DiskLocation& location);
  void CheckAccess(Slot slot, const OwnDevice& device, PowerMethod method);
  void CheckFileSystem(Slot slot);
  void CheckPollers(Slot slot);
  bool SmartdWakes(const std::string& device) const;

  // Disks with the same problem share one diagnosis.
  void Report(Slot slot, Diagnosis diagnosis) {
    auto same = std::ranges::find(found_, diagnosis.what, &Diagnosis::what);
    if (same == found_.end()) same = found_.insert(same, std::move(diagnosis));
    same->disks.push_back(Printable(config_.disks[slot].name));
  }

  const Config& config_;
  const SystemRoots& roots_;
  const DeviceFinder finder_;
  const std::set<std::string> programs_;
  const std::vector<SmartdEntry> smartd_;
  std::vector<Backing> caches_;
  std::vector<Backing> disks_;
  std::vector<Slot> mounted_;
  std::vector<Diagnosis> found_;
};

void Doctor::CheckCaches() {
  bool mirrored = false;
  for (size_t i = 0; i < caches_.size(); ++i) {
    const Backing& cache = caches_[i];
    mirrored |= !ShareDevice(cache, caches_.front()) || finder_.IsOnRaid1(cache);
    if (cache.mount.type != "tmpfs" && cache.mount.type != "ramfs") continue;
    found_.push_back(
        {"volatile-cache",
         fmt::format("The cache directory {} is in memory, so a restart empties it.",
                     Printable(config_.pool.cache[i].string())),
         "Move it to a disk that is always on, with `archivectl cache add` and `cache remove`."});
  }
  if (mirrored) return;
  found_.push_back(
      {"unmirrored-cache",
       "The cache is on one device. If that fails, all that has not been flushed is lost.",
       "Run `archivectl cache add` with a directory on another always-on device."});
}

void Doctor::CheckSharing(Slot slot) {
  const Backing& disk = disks_[slot];
  const auto shares = [&](const Backing& other) { return ShareDevice(disk, other); };
  const std::string device =
      disk.disks.empty() ? Printable(disk.mount.point.string()) : Printable(*disk.disks.begin());
  if (std::ranges::count_if(disks_, shares) > 1) {
    Report(slot, {"shared-device",
                  fmt::format("Several disks are on {}. They fail together, which parity does not "
                              "allow for.",
                              device),
                  "Mount each disk if it is not mounted. Else move all but one to devices of their "
                  "own, with `archivectl disk replace`."});
  }
  if (std::ranges::any_of(caches_, shares)) {
    Report(slot, {"cache-on-data-disk",
                  fmt::format("A cache directory is on {}, as is data. That device can never "
                              "sleep, and its failure takes both.",
                              device),
                  "Mount the disk if it is not mounted. Else move the cache directory to another "
                  "device, with `archivectl cache add` and `cache remove`."});
  }
}

void Doctor::CheckMethod(Slot slot, const DiskLocation& location) {
  const PowerMethod method = config_.disks[slot].method.value_or(config_.power.method);
  const auto never_sleeps = [&](const std::string& why, const char* cure) {
    Report(slot, {"no-power-control", fmt::format("Standby is never used: {}.", why), cure});
  };
  if (method == PowerMethod::kCommand) return;
  if (method == PowerMethod::kNone || method == PowerMethod::kEmulated) {
    never_sleeps(fmt::format("the method is \"{}\"", ToString(method)),
                 R"(Set `method` to "auto", or to "command" with hooks of your own.)");
  } else if (!location.device) {
    never_sleeps(location.vital ? "the path is on a device that the system or the cache needs"
                                : "the path is not on exactly one device",
                 "Mount a disk of its own at each `path`.");
  } else if (!location.device->traits.scsi) {
    never_sleeps("the device is not a SATA, SAS or USB disk",
                 R"(Set `method` to "command", with hooks that can stop it.)");
  } else {
    CheckAccess(slot, *location.device, method);
  }
}

void Doctor::CheckAccess(Slot slot, const OwnDevice& device, PowerMethod method) {
  if (faccessat(AT_FDCWD, device.node.c_str(), R_OK, AT_EACCESS) != 0) {
    Report(slot,
           {"capability", "This user cannot open the device, so cannot put it into standby.",
            "Run archivefs as root or in the group `disk`. In a container, pass the device in."});
  }
  if (MethodFor(device.traits, method) == PowerMethod::kAta && !HasRawIo(roots_.proc)) {
    Report(slot,
           {"capability", "ATA power commands need CAP_SYS_RAWIO, which this user lacks.",
            "Run archivefs as root, or with AmbientCapabilities=CAP_SYS_RAWIO under systemd."});
  }
}

void Doctor::CheckFileSystem(Slot slot) {
  const Backing& disk = disks_[slot];
  if (disk.device.empty() || HasMountOption(disk.mount, "ro")) return;
  if (!HasMountOption(disk.mount, "noatime")) {
    Report(slot,
           {"atime", "Reading updates access times, so each read is followed by writes.",
            "Add noatime to the disk's line in /etc/fstab, and run `mount -o remount,noatime` "
            "on it."});
  }
  if (disk.mount.type != "ext4") return;
  // One kernel thread initialises all ext4 file systems. Finding out which ones it is working on
  // would mean reading the disks, so each ext4 disk is reported.
  if (programs_.contains("ext4lazyinit") && !HasMountOption(disk.mount, "noinit_itable")) {
    Report(slot, {"lazy-init",
                  "ext4 is initialising a file system in the background, perhaps these disks'.",
                  "Leave the disks spinning until the thread ext4lazyinit has ended. Make new ones "
                  "with `mkfs.ext4 -E lazy_itable_init=0,lazy_journal_init=0`."});
  }
  if (programs_.contains("kmmpd-" + disk.device)) {
    Report(slot, {"mmp", "ext4's multiple mount protection writes every few seconds.",
                  "Unmount the disk, and run `tune2fs -O ^mmp` on its device."});
  }
}

void Doctor::CheckPollers(Slot slot) {
  bool polled = false;
  bool woken_by_smartd = false;
  for (const std::string& device : disks_[slot].disks) {
    if (!finder_.TraitsOf(device).scsi) continue;
    polled = true;
    woken_by_smartd |= SmartdWakes(device);
  }
  if (woken_by_smartd && programs_.contains("smartd")) {
    Report(slot, {"smartd", "smartd wakes disks to check them, by default every 30 minutes.",
                  "Add `-n standby,q` to their lines in smartd.conf, or to DEVICESCAN, and restart "
                  "smartd."});
  }
  if (polled && programs_.contains("udisksd")) {
    Report(slot, {"udisks", "udisks polls disks every 10 minutes, which wakes some, mostly on USB.",
                  "Run `systemctl mask --now udisks2`, unless a desktop needs it."});
  }
}

bool Doctor::SmartdWakes(const std::string& device) const {
  const auto entry = std::ranges::find_if(smartd_, [&](const SmartdEntry& candidate) {
    return candidate.device.empty() || finder_.DeviceAt(candidate.device) == device;
  });
  return entry != smartd_.end() && entry->wakes;
}

}  // namespace

Result<std::vector<Diagnosis>> Diagnose(const Config& config, const SystemRoots& roots) {
  return Doctor(config, roots, TRY(DeviceFinder::Load(roots))).Examine();
}

}  // namespace archivefs
