#pragma once

#include <functional>
#include <list>
#include <map>
#include <memory>

#include "base/device_watch.h"
#include "base/env.h"
#include "base/mutex.h"
#include "pool/runtime/platform.h"

namespace archivefs {

// A DeviceWatch for each data disk's mount point, and the Env through which that disk's calls get
// their deadlines. Thread-safe. The references that it returns last as long as it does.
class DiskWatches {
 public:
  // `platform` must have its executors. `on_change` is that of DeviceWatch::Options.
  DiskWatches(const Platform& platform, Duration timeout, std::function<void()> on_change = {})
      : env_(*platform.env),
        clock_(*platform.clock),
        executor_(*platform.device_executor),
        timeout_(timeout),
        on_change_(std::move(on_change)) {}
  ~DiskWatches();

  DeviceWatch& Of(const Path& mount_point) { return *EntryOf(mount_point).watch; }
  Env& EnvOf(const Path& mount_point) { return *EntryOf(mount_point).env; }
  // For finding out whether a mount point has a new disk. The troubles of the one before do not
  // hold this Env up.
  Env& EnvForNewDisk(const Path& mount_point);
  // Forgets those troubles, once the disk has proved to be a new one.
  void Renew(const Path& mount_point);

 private:
  struct Entry {
    std::shared_ptr<DeviceWatch> watch;
    std::unique_ptr<Env> env;
  };

  const Entry& EntryOf(const Path& mount_point);
  const Entry& AddEntry(const Path& mount_point) REQUIRES(mutex_);

  Env& env_;
  Clock& clock_;
  Executor& executor_;
  const Duration timeout_;
  const std::function<void()> on_change_;

  Mutex mutex_;
  std::list<Entry> entries_ GUARDED_BY(mutex_);
  std::map<std::string, const Entry*> current_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
