// Batches, the bound on reordering, the fair share, and classes.
#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "rig.h"
#include "spinmgr/sched/classes.h"

namespace archivefs {
namespace {

JobRequest Lasting(JobRequest request, Duration time) {
  request.bytes = static_cast<uint64_t>(time / 1us);
  return request;
}

// Reads `count` times, with one request out at a time.
void ReadInTurn(Rig& rig, uint32_t group, int count, Duration gap) {
  if (count == 0) return;
  rig.Submit(ForGroup(group, 2), [=, &rig](JobId id) {
    rig.After(20ms, [=, &rig] {
      rig.Release(id);
      rig.After(gap, [=, &rig] { ReadInTurn(rig, group, count - 1, gap); });
    });
  });
}

// Works in steps of a second for ever, and queues again whenever it is asked to yield.
struct EndlessWork {
  Rig& rig;
  JobRequest request;
  int steps = 0;

  void Begin() {
    rig.Submit(request, [this](JobId id) { Step(id); });
  }
  void Step(JobId id) {
    rig.After(1s, [this, id] {
      ++steps;
      if (!rig.scheduler().ShouldYield(id, rig.now)) return Step(id);
      rig.Release(id);
      Begin();
    });
  }
};

TEST(SchedulerOrder, QueuedJobsOfAGroupShareItsWake) {
  Rig rig(EmulatedConfig(6, 2));
  for (uint32_t i = 0; i < 30; ++i) {
    rig.SubmitFor(ForGroup(i % 3, 2, i < 20 ? Priority::kForeground : Priority::kBackground), 1s);
  }
  rig.Run(2min);
  EXPECT_EQ(rig.scheduler().queued(), 0U);
  EXPECT_EQ(rig.wakes.size(), 3U);
}

TEST(SchedulerOrder, ThirtySequentialReadersWakeEachGroupOnce) {
  Config config = EmulatedConfig(6, 2);
  config.power.spin_up_time = 500ms;
  Rig rig(config);
  for (uint32_t i = 0; i < 30; ++i) ReadInTurn(rig, i % 3, 25, 3ms + i * 25ms);
  rig.Run(5min);
  EXPECT_EQ(rig.jobs.size(), 30U * 25);
  EXPECT_EQ(rig.wakes.size(), 3U);
}

TEST(SchedulerOrder, TheHoldIsAQuarterOfTheSpinUpTime) {
  for (const Duration gap : {2499ms, 2501ms}) {
    Rig rig(EmulatedConfig(4, 2));
    ReadInTurn(rig, 0, 2, gap);
    rig.SubmitFor(ForGroup(1, 2), 1s);
    rig.Run(2min);
    EXPECT_EQ(rig.wakes.size(), gap < 2500ms ? 2U : 3U);
  }
}

TEST(SchedulerOrder, AnEndlessReaderStarvesNobody) {
  Rig rig(EmulatedConfig(6, 2));
  ReadInTurn(rig, 0, 100'000, 100ms);
  ReadInTurn(rig, 1, 100'000, 100ms);
  const JobId last = rig.SubmitFor(ForGroup(2, 2), 1s);
  rig.Run(5min);
  EXPECT_LE(rig.Wait(last), 3 * 11s + 2min);
  EXPECT_GT(rig.Wait(last), 1min);
}

TEST(SchedulerOrder, AJobPassesOthersOnlyWithinTheBound) {
  for (const Duration cost : {119s, 121s}) {
    Rig rig(EmulatedConfig(6, 2));
    rig.SubmitFor(ForGroup(0, 2), 1s);
    rig.SubmitFor(ForGroup(1, 2), 1s);
    const JobId passed = rig.SubmitFor(ForGroup(2, 2), 1s);
    const JobId late = rig.SubmitFor(Lasting(ForGroup(1, 2), cost), cost);
    rig.Run(10min);
    EXPECT_EQ(rig.job(late).answered < rig.job(passed).answered, cost < 2min);
  }
}

TEST(SchedulerOrder, ABoundOfZeroIsArrivalOrder) {
  Config config = EmulatedConfig(4, 2);
  config.power.max_reorder = 0s;
  Rig rig(config);
  for (uint32_t i = 0; i < 6; ++i) rig.SubmitFor(ForGroup(i % 2, 2), 1s);
  rig.Run(5min);
  EXPECT_EQ(rig.wakes.size(), 6U);
}

TEST(SchedulerOrder, BackgroundWorkGetsItsShare) {
  for (const double share : {0.2, 0.5, 0.8}) {
    Config config = EmulatedConfig(4, 2);
    config.power.background_share = share;
    config.power.max_reorder = 20min;
    Rig rig(config);
    EndlessWork users{rig, ForGroup(0, 2)};
    EndlessWork rebuild{rig, ForGroup(1, 2, Priority::kBackground)};
    users.Begin();
    rebuild.Begin();
    rig.Run(4h);
    EXPECT_NEAR(1.0 * rebuild.steps / (rebuild.steps + users.steps), share, 0.03);
  }
}

TEST(SchedulerOrder, BackgroundWorkGetsAllIdleTimeAndGivesWayAtOnce) {
  Rig rig(EmulatedConfig(4, 2));
  EndlessWork scrub{rig, ForGroup(0, 2, Priority::kBackground)};
  scrub.Begin();
  rig.Run(1h);
  EXPECT_EQ(scrub.steps, 3590);
  EXPECT_TRUE(rig.job(rig.SubmitFor(ForGroup(0, 2), 0s)).granted());
  rig.Run(1min);
  const JobId read = rig.SubmitFor(ForGroup(1, 2), 1s);
  rig.Run(1min);
  EXPECT_LE(rig.Wait(read), 12s);
}

TEST(SchedulerOrder, EachQueueIsBounded) {
  Rig rig(EmulatedConfig(2, 2), {}, {.max_queued = 3});
  for (int i = 0; i < 3; ++i) EXPECT_FALSE(rig.job(rig.Submit(ForGroup(0, 2))).error);
  EXPECT_EQ(rig.job(rig.Submit(ForGroup(0, 2))).error.value().code, Code::kQueueFull);
  EXPECT_FALSE(rig.job(rig.Submit(ForGroup(0, 2, Priority::kBackground))).error);
  rig.Run(10s);
  EXPECT_TRUE(rig.job(rig.Submit(ForGroup(0, 2))).granted());
}

TEST(SchedulerOrder, AFullQueueOfTheDefaultSizeDrains) {
  Rig rig(EmulatedConfig(2, 2));
  for (size_t i = 0; i <= 16'384; ++i) rig.Submit(ForGroup(0, 2));
  rig.Run(10s);
  size_t granted = 0;
  size_t refused = 0;
  for (const auto& [id, job] : rig.jobs) {
    granted += job.granted() ? 1U : 0U;
    refused += job.error && job.error->code == Code::kQueueFull ? 1U : 0U;
  }
  EXPECT_EQ(granted, 16'384U);
  EXPECT_EQ(refused, 1U);
}

TEST(SchedulerOrder, ACancelledJobWakesNothing) {
  Rig rig(EmulatedConfig(4, 2));
  rig.SubmitFor(ForGroup(0, 2), 1s);
  const JobId job = rig.Submit(ForGroup(1, 2));
  rig.scheduler().Cancel(job, rig.now);
  rig.Run(1min);
  EXPECT_EQ(rig.job(job).error.value().code, Code::kCancelled);
  EXPECT_EQ(rig.wakes.size(), 1U);
}

// A rack of 6 x 16 x 12 disks. One disk spins in each column of air, and two in each tray. A class
// has 24 columns and shares its trays with one other class. Slots are in order of group.
Config RackConfig() {
  Config config = EmulatedConfig(1152, std::nullopt);
  config.domains.resize(96, {.name = "air", .max_spinning = 1});
  config.domains.resize(96 + 72, {.name = "tray", .max_spinning = 2});
  for (Slot slot = 0; slot < 1152; ++slot) {
    const size_t rack_class = slot / 288;
    const size_t width = rack_class / 2 * 3 + slot % 24 / 8;
    const size_t depth = rack_class % 2 * 8 + slot % 8;
    const size_t height = (slot / 24 + depth) % 12;
    config.disks[slot].domains = {width * 16 + depth, 96 + width * 12 + height};
  }
  return config;
}

TEST(SchedulerOrder, TheClassesOfARackRunIndependently) {
  Rig rig(RackConfig());
  std::mt19937 random(1);
  for (int i = 0; i < 1000; ++i)
    rig.SubmitFor(ForGroup(static_cast<uint32_t>(random() % 48), 24), 1s);
  rig.Run(12 * 15s);
  std::vector<std::vector<Slot>> groups(48);
  for (uint32_t group = 0; group < 48; ++group) groups[group] = ForGroup(group, 24).slots;
  EXPECT_EQ(DeriveClasses(rig.scheduler().disks().fixed(), groups).one_at_a_time.size(), 4U);
  EXPECT_EQ(rig.scheduler().queued(), 0U);
  EXPECT_EQ(rig.wakes.size(), 48U);

  const JobId holder = rig.Submit(ForGroup(0, 24));
  const JobId rival = rig.Submit(ForGroup(1, 24));
  const JobId neighbour = rig.Submit(ForGroup(12, 24));
  rig.Run(10min);
  EXPECT_TRUE(rig.scheduler().ShouldYield(holder, rig.now));
  EXPECT_FALSE(rig.job(rival).granted());
  EXPECT_LE(rig.Wait(neighbour), 15s);
  EXPECT_FALSE(rig.scheduler().ShouldYield(neighbour, rig.now));
}

}  // namespace
}  // namespace archivefs
