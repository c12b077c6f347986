// Limits, standby, and disks that misbehave.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "rig.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

TEST(SchedulerDisks, StartsAGroupInParallelAndStopsItAfterIdle) {
  Rig rig(EmulatedConfig(6, 3));
  const JobId job = rig.SubmitFor(ForGroup(1, 3), 5s);
  rig.Run(15s + 10min - 1ms);
  EXPECT_EQ(rig.Wait(job), 10s);
  ASSERT_EQ(rig.wakes.size(), 1U);
  EXPECT_THAT(rig.wakes[0].slots, ElementsAre(3, 4, 5));
  EXPECT_EQ(rig.wakes[0].cause.reason, "read");
  EXPECT_FALSE(rig.disks[3].busy);
  rig.Run(1ms + Rig::kStopTime);
  EXPECT_EQ(rig.Spinning(), 0U);
}

TEST(SchedulerDisks, StaggersStartsYetReportsOneWake) {
  Config config = EmulatedConfig(6, 6);
  config.power.max_starting = 2;
  Rig rig(config);
  const JobId job = rig.Submit(ForGroup(0, 6));
  rig.Run(1min);
  EXPECT_EQ(rig.Wait(job), 30s);
  ASSERT_EQ(rig.wakes.size(), 1U);
  EXPECT_EQ(rig.wakes[0].slots.size(), 6U);
}

TEST(SchedulerDisks, TheGroupIdleLongestGivesWay) {
  Rig rig(EmulatedConfig(6, 4));
  for (const uint32_t group : {1U, 0U, 2U}) {
    rig.SubmitFor(ForGroup(group, 2), 1s);
    rig.Run(30s);
  }
  EXPECT_TRUE(rig.disks[0].spinning && rig.disks[1].spinning && rig.disks[4].spinning);
  EXPECT_FALSE(rig.disks[2].spinning || rig.disks[3].spinning);
}

TEST(SchedulerDisks, RefusesAJobThatCanNeverFit) {
  Config config = EmulatedConfig(4, std::nullopt);
  config.domains.push_back({.name = "rail", .max_spinning = 3});
  for (DiskConfig& disk : config.disks) disk.domains = {0};
  Rig rig(config);
  const JobId fits = rig.Submit(ForGroup(0, 3));
  const JobId too_wide = rig.Submit(ForGroup(0, 4));
  rig.Run(1min);
  EXPECT_TRUE(rig.job(fits).granted());
  EXPECT_EQ(rig.job(too_wide).error.value().code, Code::kInvalid);
  EXPECT_THAT(rig.job(too_wide).error->message, HasSubstr("max_spinning = 3 of domain rail"));
}

TEST(SchedulerDisks, DisksWithoutPowerControlAreGrantedAtOnceAndTakeRoom) {
  Rig rig(EmulatedConfig(4, 1), {{.always_on = true}, {.always_on = true}, {.always_on = true}});
  EXPECT_THAT(rig.job(rig.Submit(ForGroup(0, 3))).ready, ElementsAre(0, 1, 2));
  EXPECT_EQ(rig.job(rig.Submit(ForGroup(3, 1))).error.value().code, Code::kInvalid);
}

TEST(SchedulerDisks, WaitsForASlowDiskUpToTheTimeoutAndOnlyOnce) {
  Rig rig(EmulatedConfig(4, 4), {{.start_time = 89s}, {}, {.start_time = 170s}});
  const JobId patient = rig.Submit(ForGroup(0, 2));
  const JobId first = rig.Submit(ForGroup(1, 2));
  rig.Run(100s);
  EXPECT_THAT(rig.job(patient).ready, ElementsAre(0, 1));
  EXPECT_EQ(rig.Wait(first), 90s);
  EXPECT_THAT(rig.job(first).ready, ElementsAre(3));
  EXPECT_THAT(rig.job(rig.Submit(ForGroup(1, 2))).ready, ElementsAre(3));
  rig.Run(100s);
  EXPECT_THAT(rig.job(rig.Submit(ForGroup(1, 2))).ready, ElementsAre(2, 3));
  EXPECT_EQ(rig.scheduler().disks().Problem(2), "");
}

TEST(SchedulerDisks, WaitsForADiskThatIsNotReadyAndCountsOneWake) {
  Rig rig(EmulatedConfig(2, 2), {{.fails_to_start = true, .start_time = 1ms}});
  const JobId job = rig.Submit(ForGroup(0, 2));
  rig.Run(80s);
  EXPECT_FALSE(rig.job(job).granted());
  EXPECT_EQ(rig.scheduler().disks().State(0), PowerState::kStarting);
  EXPECT_LT(rig.disks[0].starts, 50);
  rig.disks[0].fails_to_start = false;
  rig.Run(3s);
  EXPECT_THAT(rig.job(job).ready, ElementsAre(0, 1));
  EXPECT_EQ(rig.scheduler().disks().Problem(0), "");
  EXPECT_EQ(rig.wakes.size(), 1U);
}

TEST(SchedulerDisks, ADiskThatIsNeverReadyCostsTheTimeoutOnceAndThenStartsLast) {
  Config config = EmulatedConfig(2, 2);
  config.power.max_starting = 1;
  Rig rig(config, {{.fails_to_start = true, .start_time = 1s}});
  const JobId first = rig.SubmitFor(ForGroup(0, 2), 1s);
  rig.Run(80s);
  EXPECT_EQ(rig.disks[1].starts, 0) << "the first disk may still be spinning up";
  rig.Run(1h);
  EXPECT_EQ(rig.Wait(first), 100s);
  EXPECT_THAT(rig.job(first).ready, ElementsAre(1));

  const int starts = rig.disks[0].starts;
  const JobId second = rig.SubmitFor(ForGroup(0, 2), 1s);
  EXPECT_TRUE(rig.disks[1].starting);
  rig.Run(1h);
  EXPECT_EQ(rig.Wait(second), 11s);
  EXPECT_EQ(rig.disks[0].starts, starts + 1);

  rig.disks[0].fails_to_start = false;
  const JobId third = rig.SubmitFor(ForGroup(0, 2), 1s);
  rig.Run(1h);
  EXPECT_THAT(rig.job(third).ready, ElementsAre(0, 1));
}

TEST(SchedulerDisks, DoesNotWaitAgainForADiskThatAnEarlierProcessFoundAbsent) {
  Rig rig(EmulatedConfig(2, 2), {{.fails_to_start = true, .absent = true}});
  const JobId job = rig.Submit(ForGroup(0, 2));
  rig.Run(1h);
  EXPECT_EQ(rig.Wait(job), 10s);
}

TEST(SchedulerDisks, AQueryThatHangsHoldsUpOneJobForTheTimeout) {
  Rig rig(EmulatedConfig(2, 2), {{.query_hangs = true}});
  for (const Duration wait : {90s, 10s}) {
    const JobId job = rig.SubmitFor(ForGroup(0, 2), 1s);
    rig.Run(1h);
    EXPECT_EQ(rig.Wait(job), wait);
    EXPECT_THAT(rig.job(job).ready, ElementsAre(1));
  }
}

TEST(SchedulerDisks, RetriesAnAbsentDiskOnlyOnALaterJobAfterAPause) {
  Rig rig(EmulatedConfig(2, 2), {{.fails_to_start = true, .start_error = Code::kNotFound}});
  const JobId first = rig.Submit(ForGroup(0, 2));
  rig.Run(10s);
  EXPECT_THAT(rig.job(first).ready, ElementsAre(1));
  EXPECT_THAT(rig.scheduler().disks().Problem(0), HasSubstr("jammed"));
  rig.disks[0].fails_to_start = false;
  EXPECT_THAT(rig.job(rig.Submit(ForGroup(0, 2))).ready, ElementsAre(1));
  rig.Run(1min);
  EXPECT_EQ(rig.disks[0].starts, 1);
  const JobId later = rig.Submit(ForGroup(0, 2));
  rig.Run(10s);
  EXPECT_THAT(rig.job(later).ready, ElementsAre(0, 1));
}

TEST(SchedulerDisks, ADiskThatRefusesToStopBlocksOnlyTheJobsThatNeedItsRoom) {
  Rig rig(EmulatedConfig(4, 2), {{.spinning = true, .refuses_to_stop = true}, {.spinning = true}});
  JobRequest hurried = ForGroup(1, 2);
  hurried.deadline = rig.now + 1min;
  const JobId timed = rig.Submit(hurried);
  const JobId patient = rig.Submit(ForGroup(1, 2));
  const JobId own = rig.SubmitFor(ForGroup(0, 2), 1s);
  rig.Run(5min);
  EXPECT_EQ(rig.Wait(timed), 1min);
  EXPECT_EQ(rig.job(timed).error.value().code, Code::kTimedOut);
  EXPECT_THAT(rig.job(timed).error->message, HasSubstr("refuses to stop"));
  EXPECT_THAT(rig.job(own).ready, ElementsAre(0, 1));
  EXPECT_FALSE(rig.job(patient).granted());
  rig.disks[0].refuses_to_stop = false;
  rig.Run(2min);
  EXPECT_THAT(rig.job(patient).ready, ElementsAre(2, 3));
}

TEST(SchedulerDisks, BringsThePoolWithinItsLimitsBeforeAnyStart) {
  Config config = EmulatedConfig(5, std::nullopt);
  config.domains.push_back({.name = "rail", .max_spinning = 2});
  std::vector<ModelDisk> disks(4, {.spinning = true});
  for (Slot slot = 0; slot < 4; ++slot) config.disks[slot].domains = {0};
  Rig rig(config, disks);
  const JobId elsewhere = rig.SubmitFor(ForGroup(4, 1), 1s);
  EXPECT_EQ(rig.disks[4].starts, 0);
  rig.Run(1min);
  EXPECT_EQ(rig.Wait(elsewhere), Rig::kStopTime + 10s);
  EXPECT_EQ(rig.Spinning(), 3U);
  rig.Run(10min);
  EXPECT_EQ(rig.Spinning(), 0U);
}

TEST(SchedulerDisks, OnlyADiskThatAnswersActiveIsLeasedWithoutAStart) {
  Rig rig(EmulatedConfig(4, 4),
          {{.spinning = true},
           {.spinning = true, .mute = true, .last_known = PowerState::kActive},
           {.spinning = true, .mute = true},
           {.mute = true, .last_known = PowerState::kStandby}});
  EXPECT_EQ(rig.scheduler().disks().State(1), PowerState::kActive);
  EXPECT_EQ(rig.scheduler().disks().State(2), PowerState::kUnknown);
  EXPECT_EQ(rig.scheduler().disks().State(3), PowerState::kStandby);
  rig.Submit(ForGroup(0, 4));
  rig.Run(1min);
  for (Slot slot = 0; slot < 4; ++slot) EXPECT_EQ(rig.disks[slot].starts, slot == 0 ? 0 : 1);
  EXPECT_THAT(rig.wakes.at(0).slots, ElementsAre(2, 3));
}

TEST(SchedulerDisks, AnUnknownDiskCountsAsSpinningUntilStopped) {
  Rig rig(EmulatedConfig(2, 1), {{.spinning = true, .mute = true}});
  const JobId job = rig.Submit(ForGroup(1, 1));
  rig.Run(1min);
  EXPECT_EQ(rig.Wait(job), Rig::kStopTime + 10s);
}

TEST(SchedulerDisks, ReportsAndPutsBackADiskThatSomethingElseWoke) {
  Rig rig(EmulatedConfig(2, 2));
  rig.disks[1].spinning = true;
  rig.Run(10min + Rig::kStopTime);
  ASSERT_EQ(rig.wakes.size(), 1U);
  EXPECT_EQ(rig.wakes[0].cause.reason, "external");
  EXPECT_THAT(rig.wakes[0].slots, ElementsAre(1));
  EXPECT_EQ(rig.Spinning(), 0U);
}

TEST(SchedulerDisks, QueriesNoMoreOftenThanEachSecond) {
  Config config = EmulatedConfig(1, 1);
  config.power.idle = 1ms;
  Rig rig(config);
  rig.Run(10s);
  EXPECT_EQ(rig.disks[0].queries, 11);
}

TEST(SchedulerDisks, TheDailyAllowanceStretchesTheIdleTime) {
  Config config = EmulatedConfig(1, 1);
  config.power.daily_spin_ups = 3;
  Rig rig(config);
  for (int wake = 1; wake <= 3; ++wake) {
    rig.SubmitFor(ForGroup(0, 1), 1s);
    rig.Run(1h);
    EXPECT_EQ(rig.disks[0].spinning, wake == 3);
  }
  rig.Run(7h + 1min);
  EXPECT_FALSE(rig.disks[0].spinning);
  rig.Run(24h);
  rig.SubmitFor(ForGroup(0, 1), 1s);
  rig.Run(1h);
  EXPECT_FALSE(rig.disks[0].spinning);
}

TEST(SchedulerDisks, ALoanWakesNothingAndYieldsToAJob) {
  Rig rig(EmulatedConfig(4, 2), {{.spinning = true}, {.spinning = true}});
  JobId loan{};
  EXPECT_THAT(rig.Borrow(loan, {0, 2}, false), ElementsAre(0));
  EXPECT_FALSE(rig.scheduler().ShouldYield(loan, rig.now));
  const JobId job = rig.Submit(ForGroup(1, 2));
  rig.Run(1min);
  EXPECT_TRUE(rig.scheduler().ShouldYield(loan, rig.now));
  JobId second{};
  EXPECT_THAT(rig.Borrow(second, {0, 1}, false), ElementsAre());
  EXPECT_FALSE(rig.job(job).granted());
  rig.Release(loan);
  rig.Run(11s);
  EXPECT_TRUE(rig.job(job).granted());
}

TEST(SchedulerDisks, ALoanRestartsTheIdleTimeOnlyIfItCountsAsUse) {
  Rig rig(EmulatedConfig(2, 2), {{.spinning = true}, {.spinning = true}});
  rig.Run(9min);
  for (const Slot slot : {Slot{0}, Slot{1}}) {
    JobId loan{};
    rig.Borrow(loan, {slot}, slot == 1);
    rig.Release(loan);
  }
  rig.Run(2min);
  EXPECT_FALSE(rig.disks[0].spinning);
  EXPECT_TRUE(rig.disks[1].spinning);
}

}  // namespace
}  // namespace archivefs
