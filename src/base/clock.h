// All reading of the time, and all timed waiting, goes through a Clock, so that tests can replace
// it.
#pragma once

#include <chrono>
#include <compare>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <stop_token>

namespace archivefs {

using namespace std::chrono_literals;

using Duration = std::chrono::nanoseconds;
using Instant = std::chrono::time_point<std::chrono::steady_clock, Duration>;
inline constexpr Instant kNever = Instant::max();

// Calendar time since 1970, with the range of a timespec.
struct Timestamp {
  int64_t seconds = 0;
  uint32_t nanos = 0;

  auto operator<=>(const Timestamp&) const = default;
};

// Thread-safe.
class Clock {
 public:
  static Clock& System();

  virtual ~Clock() = default;

  // Never goes back. For deadlines and intervals.
  virtual Instant Now() = 0;

  // May jump. For what is stored or shown.
  virtual Timestamp WallTime() = 0;

  // Whether a time server confirms WallTime.
  virtual bool IsSynchronized() { return false; }

  // Waits on `signal` until `ready`, the deadline or a stop request. Returns ready().
  virtual bool WaitUntil(std::condition_variable_any& signal, std::unique_lock<std::mutex>& lock,
                         Instant deadline, const std::stop_token& stop,
                         const std::function<bool()>& ready) = 0;

  // False if `stop` cut the sleep short.
  bool SleepFor(Duration duration, const std::stop_token& stop = {});
};

}  // namespace archivefs
