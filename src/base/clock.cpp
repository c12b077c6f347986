#include "base/clock.h"

#include <sys/timex.h>

#include <cstdlib>
#include <ctime>

#include "base/mutex.h"

namespace archivefs {
namespace {

class SystemClock final : public Clock {
 public:
  Instant Now() override { return std::chrono::steady_clock::now(); }

  Timestamp WallTime() override {
    timespec now{};
    clock_gettime(CLOCK_REALTIME, &now);
    return {now.tv_sec, static_cast<uint32_t>(now.tv_nsec)};
  }

  // The kernel's estimate of the error is at its maximum at boot, after the time has been set by
  // hand, and after some hours without a time server. The two times differ if a library such as
  // libfaketime changes what this process sees.
  bool IsSynchronized() override {
    constexpr int64_t kMaxErrorMicroseconds = 16'000'000;
    timex kernel{};
    return adjtimex(&kernel) >= 0 && kernel.maxerror < kMaxErrorMicroseconds &&
           std::abs(kernel.time.tv_sec - WallTime().seconds) <= 1;
  }

  bool WaitUntil(std::condition_variable_any& signal, std::unique_lock<std::mutex>& lock,
                 Instant deadline, const std::stop_token& stop,
                 const std::function<bool()>& ready) override {
    if (deadline == kNever) return signal.wait(lock, stop, ready);
    return signal.wait_until(lock, stop, deadline, ready);
  }
};

}  // namespace

Clock& Clock::System() {
  static Clock* const kClock = new SystemClock;
  return *kClock;
}

bool Clock::SleepFor(Duration duration, const std::stop_token& stop) {
  Mutex mutex;
  std::condition_variable_any signal;
  MutexLock lock(mutex);
  const Instant now = Now();
  WaitUntil(signal, lock, duration < kNever - now ? now + duration : kNever, stop,
            [] { return false; });
  return !stop.stop_requested();
}

}  // namespace archivefs
