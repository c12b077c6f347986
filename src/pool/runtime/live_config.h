#pragma once

#include <memory>

#include "base/mutex.h"
#include "config/config.h"

namespace archivefs {

// The configuration that an open pool runs with. Disk changes replace it. Thread-safe.
class LiveConfig {
 public:
  explicit LiveConfig(const Config& config) : config_(std::make_shared<const Config>(config)) {}

  // The result does not change, so keep it for as long as its slots have to stay consistent.
  std::shared_ptr<const Config> Get() const {
    const MutexLock lock(mutex_);
    return config_;
  }

  // For DiskManager::Reconfigure, which also tells the spin manager.
  void Set(const Config& config) {
    const MutexLock lock(mutex_);
    config_ = std::make_shared<const Config>(config);
  }

 private:
  mutable Mutex mutex_;
  std::shared_ptr<const Config> config_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
