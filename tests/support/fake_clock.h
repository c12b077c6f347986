#pragma once

#include <algorithm>
#include <atomic>

#include "base/check.h"
#include "base/clock.h"

namespace archivefs {

// Time that passes only when told to, or when somebody waits: a wait jumps to its deadline. For
// code that runs on one thread.
class FakeClock final : public Clock {
 public:
  void Advance(Duration duration) { nanos_ += duration.count(); }

  // Moves the wall clock alone, as setting the date does.
  void StepWallTime(std::chrono::seconds step) { wall_offset_ += step.count(); }
  void SetSynchronized(bool synchronized) { synchronized_ = synchronized; }

  Instant Now() override { return Instant(Duration(nanos_)); }

  Timestamp WallTime() override {
    constexpr int64_t kStart = 1'800'000'000;
    constexpr int64_t kBillion = 1'000'000'000;
    const int64_t nanos = nanos_;
    return {kStart + wall_offset_ + nanos / kBillion, static_cast<uint32_t>(nanos % kBillion)};
  }

  bool IsSynchronized() override { return synchronized_; }

  bool WaitUntil(std::condition_variable_any& /*signal*/, std::unique_lock<std::mutex>& /*lock*/,
                 Instant deadline, const std::stop_token& stop,
                 const std::function<bool()>& ready) override {
    if (ready() || stop.stop_requested()) return ready();
    CHECK(deadline != kNever);  // Nobody else could end this wait.
    Advance(std::max(deadline - Now(), Duration::zero()));
    return ready();
  }

 private:
  std::atomic<int64_t> nanos_ = 1;
  std::atomic<int64_t> wall_offset_ = 0;
  std::atomic<bool> synchronized_ = false;
};

}  // namespace archivefs
