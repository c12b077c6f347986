// Puts a limit on system calls that a failing disk can block for minutes, or for ever.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <string>
#include <utility>

#include "base/clock.h"
#include "base/result.h"

namespace archivefs {

// The limit for a call that a healthy device answers from memory, or with a few reads.
inline constexpr Duration kQuickCallLimit = 5s;

namespace internal {
Status RunAbandonable(const std::string& what, Duration limit, const std::stop_token& stop,
                      std::function<void()> call, const std::function<bool()>& is_progressing);
}  // namespace internal

// Runs `call` on another thread, and stops waiting for it on a stop request, or with kTimedOut
// after `limit` of real time. If `is_progressing` then returns true, it waits for another `limit`.
// `call` may outlive this function, so it must own everything that it uses.
//
// `what` describes the call and must name its device. While a call that has timed out is still
// running, calls with the same `what` fail at once with kTimedOut. That bounds the stuck threads.
template <typename T>
Result<T> RunAbandonable(const std::string& what, Duration limit, const std::stop_token& stop,
                         std::function<Result<T>()> call,
                         const std::function<bool()>& is_progressing = {}) {
  const auto result = std::make_shared<std::optional<Result<T>>>();
  auto keep_result = [result, call = std::move(call)] { result->emplace(call()); };
  TRY(internal::RunAbandonable(what, limit, stop, std::move(keep_result), is_progressing));
  return std::move(**result);
}

}  // namespace archivefs
