#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <stop_token>
#include <thread>

#include "base/clock.h"

namespace archivefs {

// Runs a step whenever one is due, on a thread that sleeps in between. Thread-safe.
class Worker {
 public:
  // Returns when it next wants to run; kNever if only when asked.
  using Step = std::function<Instant(const std::stop_token&)>;

  Worker(Clock& clock, Step step) : clock_(clock), step_(std::move(step)) {}

  // Without this, steps run only in RunIfDue and Hurry.
  void StartThread();

  // Asks for a step no later than `time`. Callable under any lock.
  void Schedule(Instant time);

  void RunIfDue();

  // Asks for a step now, and runs it here if there is no thread. Hold no lock.
  void Hurry();

  void RequestStop() { stop_.request_stop(); }
  void Join();

  ~Worker() { Join(); }

 private:
  Clock& clock_;
  const Step step_;
  std::stop_source stop_;
  std::mutex mutex_;
  std::condition_variable_any rescheduled_;
  Instant due_ = kNever;
  bool threaded_ = false;
  std::thread thread_;
};

}  // namespace archivefs
