// From a path to the disks under it, by the kernel's tables alone. Wakes nothing.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "base/env.h"
#include "base/mount_table.h"
#include "base/result.h"

namespace archivefs {

struct SystemRoots {
  Path sys = "/sys";
  Path proc = "/proc";
  Path dev = "/dev";
  Path etc = "/etc";
};

// Devices go by their kernel names.
struct Backing {
  MountEntry mount;
  std::string device;           // What is mounted: "sda1", "dm-0". Empty if it is no block device.
  std::set<std::string> disks;  // The whole disks under that: "sda".
};

struct DiskTraits {
  bool scsi = false;  // It takes SCSI commands, as SATA, SAS and USB disks do.
  bool ata = false;   // Known to be an ATA disk behind a translator.
  bool usb = false;
  std::string identity;  // Stays the same when the name changes. Empty if it has none.
};

// The mounts are those of the moment of Load.
class DeviceFinder {
 public:
  static Result<DeviceFinder> Load(SystemRoots roots = {});

  // Follows symbolic links only on the root file system and on tmpfs, since to look at any other
  // may wake a disk. Empty if no mount is known to hold `path`.
  std::optional<MountEntry> MountOf(const Path& path) const;

  // Goes down through partitions, LUKS, LVM, md and Btrfs.
  Backing Find(const Path& path) const;

  // Find, for a path that is on no sleeping disk: it follows every symbolic link.
  Backing FindAwake(const Path& path) const;

  // Whether md keeps all of it on more than one device.
  bool IsOnRaid1(const Backing& backing) const { return IsOnRaid1(backing.device, 0); }

  // The device behind a node or a link under /dev. Empty if there is none.
  std::string DeviceAt(const std::string& node) const;

  // The mounted file systems that `disk` has a part of.
  std::vector<MountEntry> MountsOn(const std::string& disk) const;

  // The disks that must never be stopped, each with what it holds: "the system", "swap space" or
  // "a cache directory".
  std::map<std::string, std::string> VitalDisks(std::span<const Path> cache) const;

  DiskTraits TraitsOf(const std::string& disk) const;

  // Empty unless there is exactly one. The first goes by udev's links.
  std::string DiskWithFileSystem(const std::string& uuid) const;
  std::string DiskWithIdentity(const std::string& identity) const;

  Path Node(const std::string& device) const { return roots_.dev / device; }
  Path Sysfs(const std::string& device) const { return roots_.sys / "class/block" / device; }

 private:
  explicit DeviceFinder(SystemRoots roots) : roots_(std::move(roots)) {}

  std::string DeviceOf(const MountEntry& mount) const;
  bool IsOnRaid1(const std::string& device, int depth) const;
  void AddDisksUnder(const std::string& device, int depth, std::set<std::string>& disks) const;
  void AddNumbersOver(const std::string& device, int depth, std::set<std::string>& numbers) const;

  SystemRoots roots_;
  std::map<std::string, MountEntry> mounts_;  // By mount point; the topmost of each.
};

// A file of /sys or /proc, less the white space at its ends. Empty if it cannot be read.
std::string ReadKernelFile(const Path& path);

}  // namespace archivefs
