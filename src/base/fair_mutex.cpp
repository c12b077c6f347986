#include "base/fair_mutex.h"

namespace archivefs {

Result<FairMutex::Guard> FairMutex::Lock(const std::stop_token& stop) {
  MutexLock lock(mutex_);
  const auto entry = queue_.emplace(queue_.end());
  const auto is_first = [&] {
    mutex_.AssertHeld();
    return entry == queue_.begin();
  };
  if (unlocked_.wait(lock, stop, is_first)) return Guard(this);
  queue_.erase(entry);
  return Fail(Code::kCancelled, "interrupted");
}

void FairMutex::Unlock::operator()(FairMutex* mutex) const {
  const MutexLock lock(mutex->mutex_);
  mutex->queue_.pop_front();
  mutex->unlocked_.notify_all();
}

}  // namespace archivefs
