#include "base/clock.h"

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
