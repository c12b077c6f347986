// Deadlines for the few calls on a cache directory that do not go through a Mirror, such as those
// on its control socket.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <type_traits>

#include "base/clock.h"
#include "base/env.h"

namespace archivefs {

inline constexpr Duration kMirrorLookupTimeout = 2s;
inline constexpr Duration kMirrorChangeTimeout = 10s;

namespace internal {
Status RunInMirror(const Path& directory, Duration timeout, std::function<void()> call);
}  // namespace internal

// Returns the Result of `call`, which reaches `directory`, one of `mirrors`, and owns all that it
// uses. If there are other mirrors to turn to, this fails with kTimedOut after `timeout`. Further
// calls then fail at once, until the abandoned one has returned. Thread-safe.
template <typename Call>
std::invoke_result_t<Call> CallInMirror(std::span<const Path> mirrors, const Path& directory,
                                        Duration timeout, Call call) {
  if (mirrors.size() <= 1) return call();
  const auto result = std::make_shared<std::optional<std::invoke_result_t<Call>>>();
  TRY(internal::RunInMirror(directory, timeout,
                            [result, call = std::move(call)] { result->emplace(call()); }));
  return std::move(**result);
}

}  // namespace archivefs
