#pragma once

#include <condition_variable>
#include <functional>
#include <stop_token>
#include <thread>

#include "base/clock.h"
#include "base/mutex.h"
#include "base/result.h"

namespace archivefs {

// Runs a step function whenever it is due, on a thread that sleeps in between. Thread-safe.
class BackgroundTask {
 public:
  // Returns when it should next run, or kNever if it should run only when scheduled.
  using Step = std::function<Instant(const std::stop_token&)>;

  BackgroundTask(Clock& clock, Step step) : clock_(clock), step_(std::move(step)) {}
  ~BackgroundTask() { Join(); }

  // Until this is called, steps run only inside RunIfDue and RunNow.
  Status StartThread();

  // Asks for a step no later than `time`. May be called under any lock.
  void Schedule(Instant time);

  void RunIfDue();

  // Asks for a step now, and runs it on the calling thread if there is no thread. The caller must
  // hold no lock.
  void RunNow();

  void RequestStop() { stop_.request_stop(); }
  void Join();

 private:
  void WaitUntilDue();

  Clock& clock_;
  const Step step_;
  std::stop_source stop_;
  Mutex mutex_;
  std::condition_variable_any rescheduled_;
  Instant due_ GUARDED_BY(mutex_) = kNever;
  bool threaded_ GUARDED_BY(mutex_) = false;
  std::jthread thread_;
};

}  // namespace archivefs
