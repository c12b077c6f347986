#include "pool/worker.h"

namespace archivefs {

void Worker::StartThread() {
  const std::lock_guard starting(mutex_);
  threaded_ = true;
  thread_ = std::thread([this] {
    while (!stop_.stop_requested()) {
      RunIfDue();
      std::unique_lock lock(mutex_);
      const Instant due = due_;
      clock_.WaitUntil(rescheduled_, lock, due, stop_.get_token(), [&] { return due_ < due; });
    }
  });
}

void Worker::Schedule(Instant time) {
  const std::lock_guard lock(mutex_);
  if (time >= due_) return;
  due_ = time;
  rescheduled_.notify_one();
}

void Worker::RunIfDue() {
  {
    const std::lock_guard lock(mutex_);
    if (due_ > clock_.Now() || stop_.stop_requested()) return;
    due_ = kNever;
  }
  Schedule(step_(stop_.get_token()));
}

void Worker::Hurry() {
  Schedule(clock_.Now());
  std::unique_lock lock(mutex_);
  if (threaded_) return;
  lock.unlock();
  RunIfDue();
}

void Worker::Join() {
  RequestStop();
  if (thread_.joinable()) thread_.join();
}

}  // namespace archivefs
