// Finds the device that a data disk has to itself, which is the only one that may be stopped for
// it.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "base/env.h"
#include "base/mutex.h"
#include "base/result.h"
#include "spinmgr/device/device_finder.h"

namespace archivefs {

struct OwnDevice {
  std::string name;  // The kernel name, such as "sda".
  Path node;
  DiskTraits traits;
};

struct DiskLocation {
  MountEntry mount;
  // The path is a plain directory on the root's or a cache directory's file system.
  bool plain_directory = false;
  // The path is on a device that holds the system, swap space or a cache directory.
  bool vital = false;
  // The disk's own mount is missing, so `mount` is the file system that holds the empty mount
  // point.
  bool unmounted = false;
  // The sysfs file with the mounted device's I/O counters. Empty unless the path is on `device`.
  Path counters;
  std::optional<OwnDevice> device;
  std::string why_none;  // If `device` is empty, this says why.
};

// Each call to Locate reads the kernel's tables again, since a device can come back under another
// name. Wakes no disk. Thread-safe. Copies of a locator share what they remember about the disk.
class DiskLocator {
 public:
  // What identifies the disk while it is not mounted. `uuid` or `identity` may be empty.
  struct Identifiers {
    std::string uuid;
    std::string identity;  // DiskTraits::identity, if no other disk has the same.
    Path point;
  };

  DiskLocator(SystemRoots roots, Path path, std::vector<Path> cache)
      : roots_(std::move(roots)), path_(std::move(path)) {
    SetCache(std::move(cache));
  }

  // The pool's cache directories, whose devices are never stopped.
  void SetCache(std::vector<Path> cache);
  std::vector<Path> cache() const;

  // Tells the locator where the disk is normally mounted, and how to find it when it is not.
  void Expect(Identifiers identifiers);

  // A disk that has been unmounted is still found, if its device is provably the same.
  Result<DiskLocation> Locate() const;

 private:
  struct SharedState {
    Mutex mutex;
    std::optional<Identifiers> identifiers GUARDED_BY(mutex);
    std::optional<OwnDevice> last GUARDED_BY(mutex);
    std::vector<Path> cache GUARDED_BY(mutex);
  };

  std::string FindUnmountedDisk(const DeviceFinder& finder) const REQUIRES(shared_->mutex);

  SystemRoots roots_;
  Path path_;
  std::shared_ptr<SharedState> shared_ = std::make_shared<SharedState>();
};

}  // namespace archivefs
