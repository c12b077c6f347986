#include "base/clock.h"

#include <ctime>
#include <thread>

#include "support/fake_clock.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

TEST(SystemClock, SleepReachesItsDeadline) {
  Clock& clock = Clock::System();
  const Instant start = clock.Now();
  EXPECT_TRUE(clock.SleepFor(2ms));
  EXPECT_GE(clock.Now(), start + 2ms);
}

TEST(SystemClock, WallTimeIsCalendarTime) {
  const time_t before = time(nullptr);
  EXPECT_GE(Clock::System().WallTime().seconds, before);
}

TEST(SystemClock, StopEndsEvenTheLongestSleep) {
  for (const Duration duration : {Duration(1h), Duration::max()}) {
    bool slept = true;
    std::jthread sleeper(
        [&](const std::stop_token& stop) { slept = Clock::System().SleepFor(duration, stop); });
    Clock::System().SleepFor(20ms);
    sleeper.request_stop();
    sleeper.join();
    EXPECT_FALSE(slept);
  }
}

TEST(SystemClock, WaitEndsWhenReady) {
  std::mutex mutex;
  std::condition_variable_any signal;
  bool ready = false;
  std::unique_lock lock(mutex);
  Clock& clock = Clock::System();
  EXPECT_FALSE(clock.WaitUntil(signal, lock, clock.Now(), {}, [&] { return ready; }));
  const std::jthread setter([&] {
    const std::lock_guard held(mutex);
    ready = true;
    signal.notify_one();
  });
  EXPECT_TRUE(clock.WaitUntil(signal, lock, kNever, {}, [&] { return ready; }));
}

TEST(FakeClock, SleepJumps) {
  FakeClock clock;
  const Instant start = clock.Now();
  const Timestamp wall = clock.WallTime();
  EXPECT_TRUE(clock.SleepFor(24h));
  EXPECT_EQ(clock.Now(), start + 24h);
  EXPECT_EQ(clock.WallTime().seconds, wall.seconds + 86'400);
}

}  // namespace
}  // namespace archivefs
