// Which device, if any, is a data disk's own to stop.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "base/env.h"
#include "base/result.h"
#include "spinmgr/device_finder.h"

namespace archivefs {

struct OwnDevice {
  std::string name;  // "sda"
  Path node;
  DiskTraits traits;
};

struct DiskLocation {
  MountEntry mount;
  // The path is a plain directory on the root's or a cache directory's file system.
  bool plain_directory = false;
  // The path is on a device that holds the system, swap space or a cache directory.
  bool vital = false;
  bool on_device = false;  // What is mounted there is a block device.
  // The I/O counters of the mounted device. Empty unless the path is on `device`.
  Path counters;
  std::optional<OwnDevice> device;
  std::string why_none;  // If there is no device.
};

// Looks afresh each time, since devices come back under other names. Wakes nothing.
class DiskLocator {
 public:
  DiskLocator(SystemRoots roots, Path path, std::vector<Path> cache)
      : roots_(std::move(roots)), path_(std::move(path)), cache_(std::move(cache)) {}

  // For a disk that an earlier process unmounted from `point`: where to look for its device.
  void Expect(const std::string& identity, Path point) {
    identity_ = identity;
    point_ = std::move(point);
  }

  // A disk that has been unmounted is still found, if its device is provably the same.
  Result<DiskLocation> Locate();

 private:
  SystemRoots roots_;
  Path path_;
  std::vector<Path> cache_;
  // Where it was last seen.
  std::string identity_;
  Path point_;
};

}  // namespace archivefs
