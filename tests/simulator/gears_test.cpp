// Gears and enclosures.
#include <gtest/gtest.h>

#include "scenarios.h"
#include "simulator/units.h"
#include "support/result_matchers.h"

namespace archivefs::sim {
namespace {

Scenario SmallTieredPool(uint32_t min_gear) {
  Scenario scenario = SmallPool(1, 6);
  scenario.config.pool.layout = LayoutKind::kTiered;
  scenario.config.power.min_gear = min_gear;
  for (Slot slot = 0; slot < 6; ++slot) scenario.config.disks[slot].name = std::to_string(slot);
  scenario.layout = Must(PlanLayout(scenario.config, scenario.capacities));
  return scenario;
}

// Two groups, each in an enclosure that takes 20 s to come on, in a rack.
Scenario SmallRack(double shelf_watts) {
  Scenario scenario = SmallPool(2);
  scenario.config.domains.assign(
      3, {.power_on = {"on"}, .power_off = {"off"}, .watts = shelf_watts, .start_time = 20s});
  scenario.config.domains[0].watts = 0;
  for (Slot slot = 0; slot < 6; ++slot) scenario.config.disks[slot].domains = {0, 1 + slot / 3};
  return scenario;
}

TEST(SimulatedGears, ALowGearServesReadsAtOnceForItsDisksWatts) {
  Scenario scenario = SmallTieredPool(2);
  scenario.duration = 10h;
  std::vector<Request> reads;
  for (uint64_t file = 1; file < 10; ++file)
    reads.push_back(ReadAt(static_cast<int>(file) * 1h, file));
  const Outcome outcome = Play(scenario, "ours", reads);
  EXPECT_EQ(outcome.wakes, 1U);
  EXPECT_NEAR(outcome.first_byte.max, kSeekSeconds, 1e-9);
  EXPECT_NEAR(outcome.mean_watts, 4 * 10 + 2 * 1, 0.02);
  EXPECT_NEAR(Play(scenario, "on-demand", reads).first_byte.mean, 10 + kSeekSeconds, 1e-9);
}

TEST(SimulatedGears, AFailureHoldsTopGearUntilTheRebuildEnds) {
  Scenario scenario = SmallTieredPool(2);
  scenario.duration = 10h;
  scenario.failure = {0, 1h};
  const Outcome outcome = Play(scenario, "ours", {});
  const double share = std::chrono::duration<double>(outcome.rebuild_time.value()) / 10h;
  EXPECT_NEAR(outcome.mean_watts, 42 + 18 * share, 0.1);
}

TEST(SimulatedGears, TheForecastFollowsANoisyDailyCycle) {
  Scenario scenario = SmallTieredPool(0);
  scenario.duration = 14 * 24h;
  const PoissonLoad load{.rate = 0.005, .sizes = {kMiB, 2 * kMiB}, .daily = true};
  const Outcome outcome = PlayPoisson(scenario, "ours", load);
  const GearScore score = outcome.gears.value();
  EXPECT_EQ(score.judged_hours, 168U);
  EXPECT_GE(10 * score.right_day_ahead, 9 * score.judged_hours);
  EXPECT_LT(outcome.first_byte.mean, PlayPoisson(scenario, "on-demand", load).first_byte.mean / 4);
  EXPECT_LT(outcome.mean_watts, 30);
}

TEST(SimulatedEnclosures, DrawNothingWhileOffAndMakeTheFirstReadWait) {
  Scenario scenario = SmallRack(50);
  for (DomainConfig& domain : scenario.config.domains) domain.off_after = 100s;
  scenario.duration = 1000s;
  EXPECT_NEAR(Play(scenario, "ours", {}).mean_watts, 106.0 / 10, 1e-9);
  EXPECT_NEAR(Play(scenario, "always-on", {}).mean_watts, 160, 1e-9);
  EXPECT_NEAR(Play(scenario, "ours", {ReadAt(500s, 0)}).first_byte.max, 50 + kSeekSeconds, 1e-9);
}

TEST(SimulatedEnclosures, TheBestUnitDependsOnTheLoadAndTheOverhead) {
  const auto compare = [](double shelf_watts, double rate) {
    Scenario scenario = SmallRack(shelf_watts);
    scenario.duration = 6h;
    return Must(CompareUnits(scenario, [&] { return MakePoisson({rate, {kKiB, kKiB}, 0, kGiB}); }));
  };
  const UnitComparison quiet = compare(50, 0.0005);
  ASSERT_EQ(quiet.runs.size(), 4U);
  EXPECT_EQ(quiet.runs[quiet.best].unit, "enclosure");
  EXPECT_EQ(quiet.break_even_watts, 0);
  EXPECT_GT(quiet.runs[2].outcome.mean_watts, quiet.runs[1].outcome.mean_watts);

  const UnitComparison busy = compare(0, 0.03);
  EXPECT_EQ(busy.runs[busy.best].unit, "disk");
  EXPECT_GT(busy.break_even_watts, 0);
  EXPECT_TRUE(FailsWith(CompareUnits(SmallPool(1), nullptr), Code::kInvalid, "no enclosure"));
}

}  // namespace
}  // namespace archivefs::sim
