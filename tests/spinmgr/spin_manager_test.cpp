#include "spinmgr/spin_manager.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <boost/filesystem/operations.hpp>
#include <future>
#include <latch>
#include <map>
#include <thread>

#include "rig.h"
#include "spinmgr/device/device_finder.h"
#include "support/fake_clock.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

using LeaseResult = Result<std::unique_ptr<Lease>>;

class InlineManager : public testing::Test {
 protected:
  void Open(std::vector<PowerState> last_known = {}) {
    manager_ = Must(SpinManager::Create(
        config_, clock_, executor_,
        {.last_known = std::move(last_known),
         .timer_thread = false,
         .on_wake = [this](const auto& slots, const auto& /*cause*/) { woken_.push_back(slots); },
         .on_change = [this](Slot slot, PowerState state) { reported_[slot] = state; }}));
  }

  PowerState State(Slot slot) { return manager_->Disks().at(slot).state; }

  Config config_ = EmulatedConfig(4, 2);
  FakeClock clock_;
  InlineExecutor executor_;
  std::vector<std::vector<Slot>> woken_;
  std::map<Slot, PowerState> reported_;
  std::unique_ptr<SpinManager> manager_;
};

TEST_F(InlineManager, AcquireSwitchesGroupsAndTickPutsThemToSleep) {
  Open();
  manager_->AwaitFirstQuery();
  EXPECT_EQ(State(0), PowerState::kStandby);
  EXPECT_THAT(Must(manager_->Acquire(ForGroup(0, 2), {}))->ready(), testing::ElementsAre(0, 1));
  EXPECT_THAT(Must(manager_->Acquire(ForGroup(1, 2), {}))->ready(), testing::ElementsAre(2, 3));
  EXPECT_EQ(woken_, (std::vector<std::vector<Slot>>{{0, 1}, {2, 3}}));
  EXPECT_EQ(reported_[0], PowerState::kStandby);
  EXPECT_EQ(reported_[2], PowerState::kActive);
  clock_.Advance(10min);
  manager_->Tick();
  EXPECT_EQ(reported_[2], PowerState::kStandby);
}

TEST_F(InlineManager, TheLastKnownStateCarriesOver) {
  Open({PowerState::kActive});
  EXPECT_EQ(State(0), PowerState::kActive);
  Must(manager_->Acquire(ForGroup(0, 2), {}));
  EXPECT_EQ(woken_, (std::vector<std::vector<Slot>>{{1}}));
}

TEST_F(InlineManager, EarlierSpinUpsCountAgainstTheDailyAllowance) {
  config_.power.daily_spin_ups = 2;
  manager_ = Must(SpinManager::Create(
      config_, clock_, executor_,
      {.spin_ups = {{clock_.Now() - 23h}, {clock_.Now() - 25h}}, .timer_thread = false}));
  Must(manager_->Acquire(ForGroup(0, 2), {}));
  clock_.Advance(1h);
  manager_->Tick();
  EXPECT_EQ(State(0), PowerState::kActive);
  EXPECT_EQ(State(1), PowerState::kStandby);
}

TEST_F(InlineManager, AcquireEndsAtItsDeadline) {
  Open();
  const auto held = Must(manager_->Acquire(ForGroup(0, 2), {}));
  JobRequest request = ForGroup(1, 2);
  request.deadline = clock_.Now() + 5min;
  EXPECT_FALSE(held->ShouldYield());
  EXPECT_TRUE(FailsWith(manager_->Acquire(request, {}), Code::kTimedOut, "other groups"));
  EXPECT_EQ(clock_.Now(), request.deadline);
}

// If each finished command ran the next from within itself, this many would overflow the stack.
TEST_F(InlineManager, ManyCommandsRunWithoutDeepRecursion) {
  constexpr size_t kDisks = 16'384;
  config_ = EmulatedConfig(kDisks, std::nullopt);
  config_.power.spin_up_time = 0s;
  Open();
  EXPECT_EQ(Must(manager_->Acquire(ForGroup(0, kDisks), {}))->ready().size(), kDisks);
}

TEST_F(InlineManager, ACallbackMayAcquire) {
  bool done = false;
  const auto acquire = [&](const auto& /*slots*/, const auto& /*cause*/) {
    done = manager_->Acquire(ForGroup(0, 2), {}).has_value();
  };
  manager_ = Must(
      SpinManager::Create(config_, clock_, executor_, {.timer_thread = false, .on_wake = acquire}));
  Must(manager_->Acquire(ForGroup(0, 2), {}));
  EXPECT_TRUE(done);
}

TEST_F(InlineManager, SleepNowSparesOnlyWhatIsHeld) {
  config_.power.max_spinning = 4;
  Open();
  const auto held = Must(manager_->Acquire(ForGroup(0, 2), {}));
  Must(manager_->Acquire(ForGroup(1, 2), {}));
  Must(manager_->SleepNow({}));
  EXPECT_EQ(reported_[2], PowerState::kStandby);
  const std::vector<Slot> all{0, 1, 2, 3};
  EXPECT_THAT(manager_->TryAcquire(all, false)->ready(), testing::ElementsAre(0, 1));
  EXPECT_EQ(manager_->TryAcquire(std::span(all).subspan(2), false), nullptr);
}

TEST_F(InlineManager, SleepNowNamesADiskThatStaysActive) {
  config_.power.up = config_.power.down = {"true"};
  config_.power.state = {"echo", "active"};
  config_.disks[1].method = PowerMethod::kCommand;
  Open();
  EXPECT_TRUE(FailsWith(manager_->SleepNow({}), Code::kIo, "disk d1 did not stop"));
  EXPECT_THAT(manager_->Disks()[1].problem, testing::HasSubstr("still active"));
}

TEST_F(InlineManager, ReconfigureTakesOnNewAndMovedDisks) {
  Open();
  Must(manager_->Acquire(ForGroup(0, 2), {}));
  config_ = EmulatedConfig(6, 2);
  config_.disks[0].path = "/mnt/spare";
  manager_->Reconfigure(config_);
  EXPECT_EQ(State(0), PowerState::kStandby);
  EXPECT_EQ(State(1), PowerState::kActive);
  EXPECT_THAT(Must(manager_->Acquire(ForGroup(2, 2), {}))->ready(), testing::ElementsAre(4, 5));
  EXPECT_EQ(State(1), PowerState::kStandby);
}

std::future<LeaseResult> AcquireOnThread(SpinManager& manager, const JobRequest& request,
                                         const std::stop_token& stop = {}) {
  return std::async(std::launch::async,
                    [&manager, request, stop] { return manager.Acquire(request, stop); });
}

TEST(ThreadedManager, StopRequestsAndShutdownCancelJobs) {
  Config config = EmulatedConfig(4, 2);
  config.power.spin_up_time = 1ms;
  config.power.max_reorder = 0s;  // A lease is then asked to yield just while another job waits.
  ThreadPool executor(1);
  const auto manager = Must(SpinManager::Create(config, Clock::System(), executor, {}));
  const auto held = Must(manager->Acquire(ForGroup(0, 2), {}));
  const auto await_queued_job = [&] {
    while (!held->ShouldYield()) std::this_thread::sleep_for(1ms);
  };

  std::stop_source source;
  std::future<LeaseResult> stoppable =
      AcquireOnThread(*manager, ForGroup(1, 2), source.get_token());
  await_queued_job();
  std::future<LeaseResult> other = AcquireOnThread(*manager, ForGroup(1, 2));
  source.request_stop();
  EXPECT_TRUE(FailsWith(stoppable.get(), Code::kCancelled));
  EXPECT_TRUE(FailsWith(manager->Acquire(ForGroup(0, 2), source.get_token()), Code::kCancelled));

  await_queued_job();
  manager->Shutdown();
  EXPECT_TRUE(FailsWith(other.get(), Code::kCancelled, "shutting down"));
  EXPECT_TRUE(FailsWith(manager->Acquire(ForGroup(0, 2), {}), Code::kCancelled));
  EXPECT_EQ(manager->Disks()[0].state, PowerState::kActive);
}

TEST(ThreadedManager, ManyThreadsTakeTurns) {
  Config config = EmulatedConfig(6, 2);
  config.power.spin_up_time = 1ms;
  config.power.idle = 5ms;
  config.power.max_reorder = 10ms;
  ThreadPool executor(4);
  const auto manager = Must(SpinManager::Create(config, Clock::System(), executor, {}));
  std::array<std::atomic<int>, 3> users{};
  std::atomic<int> overlaps = 0;
  // More of them than the executor has threads, so that each of its threads waits in Acquire.
  executor.ParallelFor(9, [&](size_t reader) {
    const auto group = static_cast<uint32_t>(reader % 3);
    for (int i = 0; i < 50; ++i) {
      const auto lease = Must(manager->Acquire(ForGroup(group, 2), {}));
      ++users[group];
      std::this_thread::yield();
      overlaps += users[(group + 1) % 3] + users[(group + 2) % 3];
      --users[group];
    }
  });
  EXPECT_EQ(overlaps, 0);
  Must(manager->SleepNow({}));
  for (const DiskPowerStatus& disk : manager->Disks()) EXPECT_EQ(disk.state, PowerState::kStandby);
}

TEST(ThreadedManager, TheTimerThreadStopsAnIdleDisk) {
  Config config = EmulatedConfig(1, 1);
  config.power.spin_up_time = config.power.idle = 1ms;
  ThreadPool executor(2);
  std::latch asleep(1);
  const auto manager = Must(SpinManager::Create(config, Clock::System(), executor,
                                                {.on_change = [&](Slot /*slot*/, PowerState state) {
                                                  if (state == PowerState::kStandby)
                                                    asleep.count_down();
                                                }}));
  EXPECT_TRUE(manager->Acquire(ForGroup(0, 1), {}));
  asleep.wait();
  EXPECT_EQ(manager->Disks()[0].state, PowerState::kStandby);
}

// Real waits, but a time that a test can move ahead.
class SkippingClock final : public Clock {
 public:
  void Skip(Duration duration) { skipped_ = skipped_.load() + duration; }

  Instant Now() override { return System().Now() + skipped_.load(); }
  Timestamp WallTime() override { return System().WallTime(); }
  bool WaitUntil(std::condition_variable_any& signal, std::unique_lock<std::mutex>& lock,
                 Instant deadline, const std::stop_token& stop,
                 const std::function<bool()>& ready) override {
    if (deadline != kNever) deadline -= skipped_.load();
    return System().WaitUntil(signal, lock, deadline, stop, ready);
  }

 private:
  std::atomic<Duration> skipped_{};
};

TEST(ThreadedManager, SleepNowNamesADiskWhoseStopHangsAndStopsTheOthers) {
  const ScratchDirectory scratch;
  const Path began = scratch.path() / "began";
  Config config = EmulatedConfig(2, 2);
  config.power.spin_up_time = 1ms;
  config.power.start_timeout = 1h;
  config.power.up = {"true"};
  config.power.down = {"sh", "-c", "touch \"$0\"; exec sleep 3600", began.string()};
  config.disks[0].method = PowerMethod::kCommand;
  SkippingClock clock;
  ThreadPool executor(2);
  const auto manager = Must(SpinManager::Create(config, clock, executor, {}));
  Must(manager->Acquire(ForGroup(0, 2), {}));
  auto slept = std::async(std::launch::async, [&] { return manager->SleepNow({}); });
  while (!boost::filesystem::exists(began) || manager->Disks()[1].state != PowerState::kStandby) {
    std::this_thread::sleep_for(1ms);
  }
  clock.Skip(1min);
  EXPECT_TRUE(FailsWith(slept.get(), Code::kIo, "disk d0 does not answer"));
}

TEST(ThreadedManager, TheDestructorKillsAHookThatHangs) {
  const ScratchDirectory scratch;
  const Path pid_file = scratch.path() / "pid";
  Config config = EmulatedConfig(1, 1);
  config.power.method = PowerMethod::kCommand;
  config.power.start_timeout = 1h;
  config.power.up = {"sh", "-c", "echo $$ > \"$0\"; exec sleep 3600", pid_file.string()};
  ThreadPool executor(2);
  auto manager = Must(SpinManager::Create(config, Clock::System(), executor, {}));
  std::future<LeaseResult> lease = AcquireOnThread(*manager, ForGroup(0, 1));
  while (ReadKernelFile(pid_file).empty()) std::this_thread::sleep_for(1ms);
  manager.reset();
  EXPECT_TRUE(FailsWith(lease.get(), Code::kCancelled));
  while (boost::filesystem::exists("/proc/" + ReadKernelFile(pid_file))) {
    std::this_thread::sleep_for(1ms);
  }
}

}  // namespace
}  // namespace archivefs
