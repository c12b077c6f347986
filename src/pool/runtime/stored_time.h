// Judges the times that the catalog has stored. The clock that they came from may have been wrong.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>

#include "base/clock.h"

namespace archivefs {

// The start of 2024. No pool is that old, so an earlier time comes from a clock that was not set.
inline constexpr int64_t kEarliestPlausibleTime = 1'704'067'200;

// A time may be this many seconds in the future, because clocks are stepped back a little.
inline constexpr int64_t kClockTolerance = 300;

inline bool IsPlausibleTime(int64_t time, int64_t now) {
  return time >= kEarliestPlausibleTime && time <= now + kClockTolerance;
}

// The time from `time` to `now`. It is never negative, and always fits in a Duration.
inline std::chrono::seconds AgeOfTime(int64_t time, int64_t now) {
  return std::clamp<std::chrono::seconds>(std::chrono::seconds(now - time), 0s,
                                          std::chrono::years(200));
}

}  // namespace archivefs
