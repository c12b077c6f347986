#pragma once

#include <condition_variable>
#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <string_view>
#include <thread>
#include <utility>

#include "base/clock.h"
#include "base/mutex.h"
#include "base/result.h"
#include "base/text.h"

namespace archivefs {

// Runs `call` on a thread of its own, and stops waiting for it after `limit` of real time or on a
// stop request. It is for uninterruptible system calls, which a failing disk can block for minutes.
// `call` may outlive this function, so it must own everything that it uses.
template <typename T>
Result<T> RunAbandonable(std::string_view what, Duration limit, const std::stop_token& stop,
                         std::function<Result<T>()> call) {
  struct Shared {
    Mutex mutex;
    std::condition_variable_any finished;
    std::optional<Result<T>> result GUARDED_BY(mutex);
  };
  if (stop.stop_requested()) return Fail(Code::kCancelled, "{} was cancelled", what);
  const auto shared = std::make_shared<Shared>();
  std::thread([shared, call = std::move(call)] {
    Result<T> result = call();
    const MutexLock lock(shared->mutex);
    shared->result = std::move(result);
    shared->finished.notify_one();
  }).detach();

  const auto has_finished = [&] {
    shared->mutex.AssertHeld();
    return shared->result.has_value();
  };
  Clock& clock = Clock::System();
  MutexLock lock(shared->mutex);
  if (clock.WaitUntil(shared->finished, lock, clock.Now() + limit, stop, has_finished)) {
    return std::move(*shared->result);
  }
  if (stop.stop_requested()) return Fail(Code::kCancelled, "{} was cancelled", what);
  return Fail(Code::kTimedOut, "{} did not finish within {}", what, FormatDuration(limit));
}

}  // namespace archivefs
