// Which device, if any, is a data disk's own to stop.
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
  // The expected mount is not there, so `mount` is whatever has the bare mount point.
  bool unmounted = false;
  // The I/O counters of the mounted device. Empty unless the path is on `device`.
  Path counters;
  std::optional<OwnDevice> device;
  std::string why_none;  // If there is no device.
};

// Looks afresh each time, since devices come back under other names. Wakes nothing. Thread-safe,
// and copies share what they have learnt.
class DiskLocator {
 public:
  // How to know a disk that is not mounted. Either of the first two may be empty.
  struct Marks {
    std::string uuid;
    std::string identity;  // One that no other disk has.
    Path point;
  };

  DiskLocator(SystemRoots roots, Path path, std::vector<Path> cache)
      : roots_(std::move(roots)), path_(std::move(path)), cache_(std::move(cache)) {}

  void Expect(Marks marks);

  // A disk that has been unmounted is still found, if its device is provably the same.
  Result<DiskLocation> Locate() const;

 private:
  struct Memory {
    Mutex mutex;
    std::optional<Marks> marks GUARDED_BY(mutex);
    std::optional<OwnDevice> last GUARDED_BY(mutex);
  };

  std::string Recognize(const DeviceFinder& finder) const REQUIRES(memory_->mutex);

  SystemRoots roots_;
  Path path_;
  std::vector<Path> cache_;
  std::shared_ptr<Memory> memory_ = std::make_shared<Memory>();
};

}  // namespace archivefs
