#include "base/mirror_call.h"

#include <map>
#include <string>
#include <utility>

#include "base/device_watch.h"
#include "base/mutex.h"

namespace archivefs {
namespace {

// The whole process shares these watches, so a hung directory costs it one thread for each timeout.
class MirrorWatches {
 public:
  DeviceWatch& Of(const Path& directory, Duration timeout) {
    const MutexLock lock(mutex_);
    std::shared_ptr<DeviceWatch>& watch = watches_[{directory.string(), timeout}];
    if (!watch) {
      watch = std::make_shared<DeviceWatch>(
          Clock::System(), DeviceWatch::SharedExecutor(),
          DeviceWatch::Options{"the cache directory " + directory.string(), timeout});
    }
    return *watch;
  }

 private:
  Mutex mutex_;
  std::map<std::pair<std::string, Duration>, std::shared_ptr<DeviceWatch>> watches_
      GUARDED_BY(mutex_);
};

}  // namespace

Status internal::RunInMirror(const Path& directory, Duration timeout, std::function<void()> call) {
  static MirrorWatches* const kWatches = new MirrorWatches;
  DeviceWatch& watch = kWatches->Of(directory, timeout);
  watch.Reinstate();  // A directory that has answered late is tried again.
  return watch.Run(std::move(call));
}

}  // namespace archivefs
