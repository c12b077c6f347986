#pragma once

#include <memory>

#include "base/mutex.h"
#include "config/config.h"

namespace archivefs {

// The configuration that an open pool runs with. Disk changes replace it. Thread-safe.
class LiveConfig {
 public:
  explicit LiveConfig(const Config& config) : config_(std::make_shared<const Config>(config)) {}

  // The returned Config never changes. A caller that looks up several slots should call Get once,
  // so that they all come from the same configuration.
  std::shared_ptr<const Config> Get() const {
    const MutexLock lock(mutex_);
    return config_;
  }

  // Only DiskManager::Reconfigure should call this, because the spin manager must be told too.
  void Set(const Config& config) {
    const MutexLock lock(mutex_);
    config_ = std::make_shared<const Config>(config);
  }

 private:
  mutable Mutex mutex_;
  std::shared_ptr<const Config> config_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
