// Disks on duty, enclosures, and the order of reads.
#include <gmock/gmock.h>

#include "rig.h"
#include "spinmgr/sched/sweep_queue.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

// Two groups of two, each in a shelf (domains 1 and 2), in a rack (domain 0). Switching takes 5 s.
Config NestedConfig() {
  Config config = EmulatedConfig(4, std::nullopt);
  config.power.idle = 1min;
  config.domains.assign(3, {.name = "shelf",
                            .power_on = {"on"},
                            .power_off = {"off"},
                            .start_time = 5s,
                            .off_after = 2min});
  config.domains[0].off_after = 10min;
  for (Slot slot = 0; slot < 4; ++slot) config.disks[slot].domains = {0, 1 + slot / 2};
  return config;
}

TEST(SchedulerDuty, DisksOnDutyOutlastIdleSleepAndOtherGroups) {
  Rig rig(EmulatedConfig(6, 3));
  rig.scheduler().SetDuty(std::vector<Slot>{0}, rig.now);
  rig.SubmitFor({GroupId{0}, {0}}, 0s);
  rig.SubmitFor(ForGroup(1, 2), 1s);
  const JobId last = rig.SubmitFor(ForGroup(2, 2), 1s);
  rig.Run(1h);
  rig.scheduler().Sleep(rig.now);
  rig.Run(1min);
  EXPECT_TRUE(rig.job(last).granted());
  EXPECT_TRUE(rig.disks[0].spinning);
  EXPECT_EQ(rig.disks[0].starts, 1);
  EXPECT_EQ(rig.Spinning(), 1);

  rig.scheduler().SetDuty({}, rig.now);
  rig.Run(10min - 1s);
  EXPECT_EQ(rig.Spinning(), 1);
  rig.Run(2s);
  EXPECT_EQ(rig.Spinning(), 0);
}

TEST(SchedulerEnclosures, GoOffFromTheInsideAndComeOnFromTheOutside) {
  Rig rig(NestedConfig());
  rig.Run(2min - 1s);
  EXPECT_THAT(rig.switches, ElementsAre());
  rig.Run(10min);
  EXPECT_THAT(std::exchange(rig.switches, {}), ElementsAre("2 off", "1 off", "0 off"));
  EXPECT_EQ(rig.scheduler().disks().State(0), PowerState::kOff);

  const JobId job = rig.SubmitFor(ForGroup(1, 2), 1s);
  rig.Run(3min);
  EXPECT_EQ(rig.Wait(job), 5s + 5s + 10s);
  EXPECT_THAT(rig.switches, ElementsAre("0 on", "2 on"));
  EXPECT_EQ(rig.scheduler().disks().State(0), PowerState::kOff);
  EXPECT_EQ(rig.scheduler().disks().State(2), PowerState::kStandby);
  rig.Run(30s);
  EXPECT_EQ(rig.switches.back(), "2 off");
}

TEST(SchedulerEnclosures, AJobThatComesWhileOneGoesOffWaitsAndBringsItBack) {
  Rig rig(NestedConfig());
  rig.Run(2min + 1s);
  const JobId job = rig.SubmitFor(ForGroup(0, 2), 1s);
  rig.Run(1min);
  EXPECT_THAT(rig.job(job).ready, ElementsAre(0, 1));
  EXPECT_THAT(rig.switches, ElementsAre("2 off", "1 off", "0 on", "1 on"));
}

TEST(SchedulerEnclosures, AFailedSwitchIsReportedAndTriedAgain) {
  Rig rig(NestedConfig());
  rig.Run(1h);
  rig.enclosures[1].fails = true;
  const JobId failed = rig.SubmitFor(ForGroup(0, 2), 1s);
  rig.Run(30s);
  EXPECT_THAT(rig.job(failed).ready, ElementsAre());
  EXPECT_THAT(rig.scheduler().disks().Problem(0), HasSubstr("shelf did not come on: no answer"));
  rig.switches.clear();
  rig.Run(10h);
  EXPECT_LT(rig.switches.size(), 25);  // Each try waits twice as long as the last, up to an hour.

  rig.enclosures[1].fails = false;
  const JobId later = rig.SubmitFor(ForGroup(0, 2), 1s);
  rig.Run(1min);
  EXPECT_THAT(rig.job(later).ready, ElementsAre(0, 1));
  EXPECT_EQ(rig.scheduler().disks().Problem(0), "");
}

TEST(SchedulerEnclosures, ADiskFoundMountedAndAsleepSpinsOnceToBeUnmounted) {
  Rig rig(NestedConfig(), {{.mounted = true}});
  rig.Run(1h);
  EXPECT_EQ(rig.disks[0].starts, 1);
  EXPECT_EQ(rig.disks[1].starts, 0);
  EXPECT_EQ(rig.wakes.at(0).cause.reason, "unmount");
  EXPECT_FALSE(rig.enclosures[0].on || rig.enclosures[1].on);
}

TEST(SchedulerWaitingSince, WorkThatHasBeenWaitingQueuesAsOfThen) {
  Rig rig(EmulatedConfig(4, 1));
  const Instant start = rig.now;
  rig.SubmitFor(ForGroup(0, 1), 1min);
  const JobId oldest = rig.SubmitFor(ForGroup(1, 1), 1s);
  rig.Run(20s);
  const JobId newest = rig.SubmitFor(ForGroup(2, 1), 1s);
  JobRequest request = ForGroup(3, 1);
  request.since = start + 10s;
  const JobId between = rig.SubmitFor(request, 1s);
  rig.Run(5min);
  EXPECT_LT(rig.job(oldest).answered, rig.job(between).answered);
  EXPECT_LT(rig.job(between).answered, rig.job(newest).answered);
}

TEST(SweepQueue, SweepsEachRoundInDiskOrderAndTheRoundsInArrivalOrder) {
  SweepQueue<uint64_t> queue;
  for (const uint64_t blob : {5U, 3U, 4U, 1U, 9U, 2U})
    queue.Push(BlobId{blob}, {0, 10}, 30, {}, blob);
  std::vector<uint64_t> order = {
      queue.Pop([](BlobId blob) { return blob == BlobId{3}; }).value().second};
  while (const auto next = queue.Pop([](BlobId) { return false; })) order.push_back(next->second);
  EXPECT_THAT(order, ElementsAre(4, 5, 3, 9, 1, 2));
}

}  // namespace
}  // namespace archivefs
