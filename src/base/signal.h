#pragma once

#include <functional>
#include <list>
#include <memory>

#include "base/mutex.h"

namespace archivefs {

// Keeps a handler connected to a Signal. Its destructor waits for a call that is in progress.
using Connection = std::shared_ptr<void>;

// Lets a lower layer notify a higher one without knowing it. Thread-safe.
//
// Emit may be called under any lock, so a handler must be brief. It may take only locks that are
// never held during an Emit, and must not use a Signal.
template <typename... Args>
class Signal {
 public:
  // The signal must outlive the connection.
  [[nodiscard]] Connection Connect(std::function<void(Args...)> handler) {
    const MutexLock lock(mutex_);
    const auto entry = handlers_.insert(handlers_.end(), std::move(handler));
    return {nullptr, [this, entry](void*) {
              const MutexLock disconnecting(mutex_);
              handlers_.erase(entry);
            }};
  }

  void Emit(Args... args) {
    const MutexLock lock(mutex_);
    for (const auto& handler : handlers_) handler(args...);
  }

 private:
  Mutex mutex_;
  std::list<std::function<void(Args...)>> handlers_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
