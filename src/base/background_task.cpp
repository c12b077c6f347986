#include "base/background_task.h"

#include "base/thread.h"

namespace archivefs {

Status BackgroundTask::StartThread() {
  const auto run = [this] {
    while (!stop_.stop_requested()) {
      RunIfDue();
      WaitUntilDue();
    }
  };
  const MutexLock lock(mutex_);
  thread_ = TRY(NewThread(run));
  threaded_ = true;
  return {};
}

void BackgroundTask::WaitUntilDue() {
  MutexLock lock(mutex_);
  const Instant due = due_;
  clock_.WaitUntil(rescheduled_, lock, due, stop_.get_token(), [&] {
    mutex_.AssertHeld();
    return due_ < due;
  });
}

void BackgroundTask::Schedule(Instant time) {
  const MutexLock lock(mutex_);
  if (time >= due_) return;
  due_ = time;
  rescheduled_.notify_one();
}

void BackgroundTask::RunIfDue() {
  {
    const MutexLock lock(mutex_);
    if (due_ > clock_.Now() || stop_.stop_requested()) return;
    due_ = kNever;
  }
  Schedule(step_(stop_.get_token()));
}

void BackgroundTask::RunNow() {
  Schedule(clock_.Now());
  {
    const MutexLock lock(mutex_);
    if (threaded_) return;
  }
  RunIfDue();
}

void BackgroundTask::Join() {
  RequestStop();
  if (thread_.joinable()) thread_.join();
}

}  // namespace archivefs
