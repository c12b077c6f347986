// Reads, power and the policies, against figures worked out by hand.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "scenarios.h"
#include "support/result_matchers.h"

namespace archivefs::sim {
namespace {

using testing::ElementsAre;

// Reads that all arrive at once, for the groups in turn.
std::vector<Request> Burst(uint64_t count) {
  std::vector<Request> reads;
  for (uint64_t file = 0; file < count; ++file) reads.push_back(ReadAt(0s, file));
  return reads;
}

// Each read takes all of its group's disks, so the group is a single server.
Scenario PoolWithoutParity(size_t groups) {
  Scenario scenario = SmallPool(groups);
  Config& config = scenario.config;
  config.pool.parity = 0;
  config.pool.group_size = 2;
  config.disks.resize(2 * groups);
  scenario.capacities.assign(2 * groups, 1000 * kGiB);
  scenario.layout = Must(PlanLayout(config, scenario.capacities));
  return scenario;
}

TEST(SimulatedReads, OneReadCostsAStartATransferAndTheIdleTime) {
  Scenario scenario = SmallPool(2);
  scenario.duration = 100s;
  const Outcome outcome = Play(scenario, "ours", {ReadAt(5s, 1)});
  EXPECT_NEAR(outcome.first_byte.mean, 10 + kSeekSeconds, 1e-9);
  EXPECT_THAT(outcome.spin_ups, ElementsAre(0, 0, 0, 1, 1, 1));
  EXPECT_EQ(outcome.peak_watts, 3 * 20 + 3);
  EXPECT_NEAR(outcome.mean_watts, 6 + 3 * (10 * 19 + (61 + kSeekSeconds) * 9) / 100, 1e-9);
  EXPECT_DOUBLE_EQ(outcome.gigabits_a_second(), 2 * kMiB * 8 / 100e9);
}

TEST(SimulatedReads, AGroupSleepsAfterIdleAndNotBefore) {
  EXPECT_EQ(Play(SmallPool(1), "ours", {ReadAt(0s, 0), ReadAt(71s, 1)}).wakes, 1U);
  EXPECT_EQ(Play(SmallPool(1), "ours", {ReadAt(0s, 0), ReadAt(72s, 1)}).wakes, 2U);
  EXPECT_EQ(Play(SmallPool(1), "pelican", {ReadAt(0s, 0), ReadAt(100h, 1)}).wakes, 1U);
}

TEST(SimulatedReads, DisksStartNoFasterThanTheLimitAllows) {
  Scenario scenario = SmallPool(1);
  scenario.config.power.max_starting = 1;
  const Outcome outcome = Play(scenario, "ours", Burst(1));
  EXPECT_NEAR(outcome.first_byte.mean, 30 + kSeekSeconds, 1e-9);
  EXPECT_EQ(outcome.peak_watts, 20 + 2 * 10);
}

TEST(SimulatedReads, AlwaysOnNeverStartsADisk) {
  const Outcome outcome = Play(SmallPool(2, 3, 3), "always-on", Burst(2));
  EXPECT_EQ(outcome.wakes, 0U);
  EXPECT_DOUBLE_EQ(outcome.mean_watts, 60);
  EXPECT_NEAR(outcome.first_byte.max, kSeekSeconds, 1e-9);
}

TEST(SimulatedReads, DisksThatSpinServeAReadWithoutAWakeInAnyLayout) {
  Scenario scenario = SmallPool(1);
  scenario.config.disks[0].method = PowerMethod::kNone;
  EXPECT_EQ(Play(scenario, "ours", Burst(1)).wakes, 1U);
  scenario.config.disks[2].method = PowerMethod::kNone;
  EXPECT_EQ(Play(scenario, "ours", Burst(1)).wakes, 0U);
}

TEST(SimulatedReads, ReorderingSavesWakesThatArrivalOrderPaysFor) {
  const Scenario scenario = SmallPool(3, 3, 3);
  for (const char* policy : {"ours", "pelican"}) {
    const Outcome outcome = Play(scenario, policy, Burst(12));
    EXPECT_EQ(outcome.wakes, 3U) << policy;
    EXPECT_EQ(outcome.peak_watts, 3 * 20 + 6) << policy;
  }
  EXPECT_EQ(Play(scenario, "fifo", Burst(12)).wakes, 12U);
}

TEST(SimulatedReads, ManyBusyGroupsSpendAtMostAQuarterOfTheTimeStarting) {
  Scenario scenario = SmallPool(12, 3, 3);
  scenario.duration = 1h;
  scenario.queue_depth = 5000;
  const Outcome outcome = Play(scenario, "ours", Burst(5000));
  EXPECT_LT(outcome.wakes * 10s, 15min);
  EXPECT_GT(outcome.wakes, 60U);  // No turn is longer than half of `max_reorder`.
}

TEST(SimulatedReads, ThePapersQueueKeepsItsBound) {
  Scenario scenario = SmallPool(2, 3, 3);
  const std::vector<Request> reads = {ReadAt(0s, 0), ReadAt(0s, 1), ReadAt(0s, 2), ReadAt(0s, 4)};
  scenario.config.power.max_reorder = 2s;  // Two of the reads take this long.
  EXPECT_EQ(Play(scenario, "pelican", reads).wakes, 2U);
  scenario.config.power.max_reorder = 1999ms;
  EXPECT_EQ(Play(scenario, "pelican", reads).wakes, 3U);
}

TEST(SimulatedReads, AFullQueueRejects) {
  Scenario scenario = SmallPool(1);
  scenario.queue_depth = 5;
  EXPECT_EQ(Play(scenario, "ours", Burst(5)).rejected, 0U);
  const Outcome outcome = Play(scenario, "ours", Burst(7));
  EXPECT_EQ(outcome.rejected, 2U);
  EXPECT_EQ(outcome.served, 5U);
}

TEST(SimulatedReads, TheSlowerOfTheDisksAndTheLinkSetsThePace) {
  Scenario scenario = PoolWithoutParity(2);
  const auto seconds = [&] {
    return std::chrono::duration<double>(Play(scenario, "always-on", Burst(20)).duration).count();
  };
  EXPECT_NEAR(seconds(), 10 * (1 + kSeekSeconds), 1e-6);
  scenario.config.model.link_speed = kMiB;
  EXPECT_NEAR(seconds(), 40, 1e-6);
}

TEST(SimulatedReads, WeUseAGroupsSpareDisksAndThePapersQueueDoesNot) {
  const Scenario scenario = SmallPool(1, 12);
  EXPECT_GT(Play(scenario, "pelican", Burst(200)).duration, 210s);
  EXPECT_LT(Play(scenario, "ours", Burst(200)).duration, 130s);
}

TEST(SimulatedReads, TheCacheAnswersWhatItHoldsAndNoMore) {
  const auto wakes = [](Range again) {
    return Play(SmallPool(1), "ours", {ReadAt(0s, 0, {1, 100}), ReadAt(1h, 0, again)}).wakes;
  };
  EXPECT_EQ(wakes({0, 128 * kKiB}), 1U);
  EXPECT_EQ(wakes({0, 128 * kKiB + 1}), 2U);

  const auto hits = [](uint64_t between) {
    const Request other = ReadAt(1h, 1, {0, between});
    return Play(SmallPool(1), "ours", {ReadAt(0s, 0), other, ReadAt(2h, 0)}).cache_hits;
  };
  EXPECT_EQ(hits(62 * kMiB), 1U);
  EXPECT_EQ(hits(62 * kMiB + 1), 0U);
}

TEST(SimulatedReads, ARecordedReadGoesToTheGroupOfItsDisk) {
  Request read = ReadAt(0s, 0);
  read.place = 4;
  EXPECT_THAT(Play(SmallPool(2), "ours", {read}).spin_ups, ElementsAre(0, 0, 0, 1, 1, 1));
}

// With one server, Poisson arrivals and a fixed service time s, the mean wait is known exactly.
TEST(SimulatedReads, AnAwakeGroupQueuesAsTheoryPredicts) {
  Scenario scenario = PoolWithoutParity(1);
  scenario.duration = 6h;
  const double service = 1 + kSeekSeconds;
  const double load = 0.5 * service;
  const Outcome outcome = PlayPoisson(scenario, "always-on", {0.5, {2 * kMiB, 2 * kMiB}});
  EXPECT_NEAR(static_cast<double>(outcome.requests), 10'800, 350);
  EXPECT_NEAR(outcome.first_byte.mean, load * service / (2 * (1 - load)) + kSeekSeconds, 0.06);
}

TEST(SimulatedReads, EveryPolicyKeepsTheLimitsAndRepeatsItselfForASeed) {
  Scenario scenario = SmallPool(4, 4, 8);
  scenario.duration = 30min;
  scenario.failure = {.slot = 1, .time = 5min};
  PoissonLoad load{.rate = 0.2, .sizes = {1, 12 * kMiB}, .write_share = 0.3};
  for (const Policy& policy : AllPolicies()) {
    const Outcome outcome = PlayPoisson(scenario, policy.name, load);
    EXPECT_GT(outcome.served, 50U) << policy.name;
    EXPECT_LE(outcome.peak_watts, 8 * 20 + 8) << policy.name;
    EXPECT_TRUE(outcome == PlayPoisson(scenario, policy.name, load)) << policy.name;
    ++load.seed;
    EXPECT_FALSE(outcome == PlayPoisson(scenario, policy.name, load)) << policy.name;
  }
}

TEST(SimulatedReads, TheWatcherCanEndARun) {
  const ProgressCallback stop = [](Duration) -> Status { return Fail(Code::kCancelled, "enough"); };
  EXPECT_TRUE(FailsWith(Simulate(SmallPool(1), {}, *MakeReplay(Burst(1)), stop), Code::kCancelled));
}

}  // namespace
}  // namespace archivefs::sim
