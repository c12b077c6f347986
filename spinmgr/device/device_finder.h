// Finds the disks that hold a path, from the kernel's tables in /proc and /sys. Wakes no disk.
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

// The mount and the devices that hold a path. Devices have their kernel names.
struct Backing {
  MountEntry mount;
  // The mounted block device, such as "sda1" or "dm-0". Empty if there is none.
  std::string device;
  std::set<std::string> disks;  // The whole disks under `device`, such as "sda".
};

struct DiskTraits {
  bool scsi = false;  // The disk takes SCSI commands, as SATA, SAS and USB disks do.
  bool ata = false;   // The disk is known to be ATA, behind a SCSI-to-ATA translator.
  bool usb = false;
  // The WWID, or a loop device's backing file, which stays the same when the kernel name changes.
  // Empty if the disk has none.
  std::string identity;
};

// Load reads the mount table once, so a DeviceFinder does not see later mounts.
class DeviceFinder {
 public:
  static Result<DeviceFinder> Load(SystemRoots roots = {});

  // Returns the mount that holds `path`, or nothing if none is known to. It follows symbolic links
  // only on the root file system and on tmpfs, since reading a link anywhere else may wake a disk.
  std::optional<MountEntry> MountOf(const Path& path) const;

  // Finds the disks that hold `path`, looking through partitions, LUKS, LVM, md and Btrfs.
  Backing Find(const Path& path) const;

  // Works like Find, but follows every symbolic link. Use it only for a path that is on no sleeping
  // disk.
  Backing FindAwake(const Path& path) const;

  // Whether md RAID 1 or RAID 10 mirrors all of the mounted device.
  bool IsOnRaid1(const Backing& backing) const { return IsOnRaid1(backing.device, 0); }

  // Returns the kernel name for a device node or a link under /dev, or "" if there is no such
  // device.
  std::string DeviceAt(const std::string& node) const;

  // The mounted file systems that `disk` has a part of.
  std::vector<MountEntry> MountsOn(const std::string& disk) const;

  // The disks that must never be stopped, each with what it holds: "the system", "swap space" or
  // "a cache directory".
  std::map<std::string, std::string> VitalDisks(std::span<const Path> cache) const;

  DiskTraits TraitsOf(const std::string& disk) const;

  // Each returns the name of the one disk that matches, or "" if none or several do.
  // DiskWithFileSystem relies on udev's links in /dev/disk/by-uuid.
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
  std::map<std::string, MountEntry> mounts_;  // The topmost mount at each mount point.
};

// Returns the text of a file in /sys or /proc, without the white space at its ends, or "" if the
// file cannot be read.
std::string ReadKernelFile(const Path& path);

}  // namespace archivefs
