#pragma once

#include <condition_variable>
#include <list>
#include <memory>
#include <stop_token>

#include "base/mutex.h"
#include "base/result.h"

namespace archivefs {

// A mutex for work that takes minutes. Waiters get it in order of arrival, and can be cancelled.
class FairMutex {
 public:
  struct Unlock {
    void operator()(FairMutex* mutex) const;
  };
  using Guard = std::unique_ptr<FairMutex, Unlock>;

  // Fails with kCancelled if `stop` is requested during the wait.
  Result<Guard> Lock(const std::stop_token& stop);

 private:
  Mutex mutex_;
  std::condition_variable_any unlocked_;
  std::list<char> queue_ GUARDED_BY(mutex_);  // The first entry is the holder's.
};

}  // namespace archivefs
