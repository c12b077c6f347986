#include "spinmgr/gears/gears.h"

#include <gmock/gmock.h>

#include <cmath>
#include <random>

#include "rig.h"
#include "spinmgr/gears/arma.h"

namespace archivefs {
namespace {

constexpr int64_t kHourSeconds = 3600;
constexpr int64_t kDaySeconds = 24 * kHourSeconds;

// 2+2 on four disks of 1 MB/s.
Config GearedConfig() {
  Config config = EmulatedConfig(4, std::nullopt);
  config.pool = {.data = 2, .parity = 2, .layout = LayoutKind::kTiered};
  return config;
}

// Reads from 18:00 to 21:00 on each of `days`.
Gears AfterEvenings(int64_t days, const Config& config = GearedConfig()) {
  std::vector<HourLoad> history;
  for (int64_t hour = 0; hour < 24 * days; ++hour) {
    if (hour % 24 >= 18 && hour % 24 < 21) history.push_back({hour, 10, 1000});
  }
  Gears gears(0, history);
  gears.Configure(config, {0, 2, 3, 4});
  return gears;
}

std::string ChoiceAt(Gears& gears, int64_t seconds, int64_t utc_offset = 0) {
  const GearChoice choice = gears.Choose({seconds, utc_offset});
  return fmt::format("{} {}", choice.gear, ToString(choice.reason));
}

// Each value is `ar` times the one before, plus a fresh shock and `ma` times the last.
std::vector<double> ArmaSeries(double ar, double ma, size_t size) {
  std::mt19937_64 random;
  std::vector<double> series = {0};
  for (double last = 0; series.size() < size;) {
    const double shock = static_cast<double>(random() % 2001) / 1000 - 1;
    series.push_back(ar * series.back() + shock + ma * std::exchange(last, shock));
  }
  return series;
}

TEST(Arma, RecoversTheOrderAndWeightsOfAKnownProcess) {
  const Arma model = FitArma(ArmaSeries(0.8, 0.5, 3000)).value();
  ASSERT_FALSE(model.ar.empty() || model.ma.empty());
  EXPECT_LE(model.ar.size() + model.ma.size(), 4);
  EXPECT_NEAR(model.ar[0] + model.ma[0], 1.3, 0.06);  // What one shock adds to the next value.
  EXPECT_FALSE(FitArma(ArmaSeries(0.8, 0.5, Arma::kMinSamples - 1)));
  EXPECT_EQ(RunArma(FitArma(std::vector(100, 2.0)).value(), std::vector(100, 2.0), 1).back(), 2);
}

TEST(Prediction, TakesWhicheverHasBeenMoreAccurate) {
  std::vector<double> daily;
  std::vector<double> other;  // Its cycle is 10 hours, which the hour of the day cannot follow.
  for (size_t hour = 0; hour < 240; ++hour) {
    daily.push_back(hour % 24 == 1 ? 2 : 0);
    other.push_back(hour % 10 == 1 ? 2 : 0);
  }
  LoadForecast forecast = ForecastLoad(daily, 3);
  EXPECT_EQ(forecast.used, Predictor::kHourOfDay);
  EXPECT_THAT(forecast.hours, testing::ElementsAre(0, 2, 0));
  forecast = ForecastLoad(other, 12);
  EXPECT_EQ(forecast.used, Predictor::kArma);
  for (size_t hour = 0; hour < 12; ++hour) EXPECT_NEAR(forecast.hours[hour], other[hour], 0.01);
  EXPECT_GT(forecast.hour_of_day_error, 0.3);
  EXPECT_EQ(ForecastLoad(std::span(daily).first(23), 1).used, Predictor::kNone);
}

TEST(Gears, ShiftsUpAheadOfThePredictedHour) {
  Gears gears = AfterEvenings(3);
  const int64_t evening = 3 * kDaySeconds + 18 * kHourSeconds;
  EXPECT_EQ(ChoiceAt(gears, evening - Gears::kLeadSeconds - 1), "0 min_gear");
  EXPECT_EQ(ChoiceAt(gears, evening - Gears::kLeadSeconds), "2 forecast");
  EXPECT_EQ(ChoiceAt(gears, evening + 3 * kHourSeconds - 1), "2 forecast");
  EXPECT_EQ(ChoiceAt(gears, evening + 3 * kHourSeconds), "0 min_gear");
  const Gears::Outlook outlook = gears.LookAhead({3 * kDaySeconds});
  for (size_t hour = 0; hour < 24; ++hour)
    EXPECT_EQ(outlook.hours.at(hour).plan.gear, hour >= 18 && hour < 21 ? 2 : 0);
}

TEST(Gears, ShiftsAtOnceWhenLoadOutrunsThemButNotForAStrayRead) {
  Gears gears = AfterEvenings(0);
  EXPECT_FALSE(gears.NoteRead(1000, 0));
  EXPECT_FALSE(gears.NoteRead(1000, 60));
  EXPECT_EQ(ChoiceAt(gears, 60), "0 min_gear");
  EXPECT_TRUE(gears.NoteRead(1000, 120));
  EXPECT_EQ(ChoiceAt(gears, 120), "2 load");
  // Two tiers count as full at three quarters of 2 MB/s.
  EXPECT_FALSE(gears.NoteRead(90'000'000, 180));
  EXPECT_TRUE(gears.NoteRead(60, 181));
  EXPECT_EQ(ChoiceAt(gears, 181 + 1799), "3 load");
  EXPECT_EQ(ChoiceAt(gears, 181 + 1800), "0 min_gear");
  EXPECT_EQ(gears.history().at(0), (HourLoad{0, 4, 1'500'001}));
}

TEST(Gears, ManualComesFirstThenTheScheduleAndNeitherGoesBelowTheFloor) {
  Config config = GearedConfig();
  config.power.schedule = {{19h, 20h, 0}, {23h, 1h, 4}};
  Gears gears = AfterEvenings(3, config);
  const auto at = [](int64_t hour) { return 3 * kDaySeconds + hour * kHourSeconds; };
  EXPECT_EQ(ChoiceAt(gears, at(19)), "0 schedule");
  EXPECT_EQ(ChoiceAt(gears, at(23) - 60), "4 schedule");
  EXPECT_EQ(ChoiceAt(gears, at(25) - 1), "4 schedule");
  EXPECT_EQ(ChoiceAt(gears, at(25)), "0 min_gear");
  EXPECT_EQ(ChoiceAt(gears, at(28), -5 * kHourSeconds), "4 schedule");
  gears.SetManual(ManualGear{3, at(24)});
  EXPECT_EQ(ChoiceAt(gears, at(24) - 1), "3 manual");
  EXPECT_EQ(ChoiceAt(gears, at(24)), "4 schedule");

  gears.SetManual(std::nullopt);
  config.power.min_gear = 2;
  gears.Configure(config, {0, 2, 3});
  EXPECT_EQ(ChoiceAt(gears, at(19)), "2 schedule");
  EXPECT_EQ(ChoiceAt(gears, at(23)), "3 schedule");
}

TEST(Gears, WithoutPredictionOnlyTheFloorCounts) {
  Config config = GearedConfig();
  config.power.predict = false;
  Gears gears = AfterEvenings(3, config);
  const int64_t evening = 3 * kDaySeconds + 18 * kHourSeconds;
  for (int64_t minute = 0; minute < 5; ++minute)
    EXPECT_FALSE(gears.NoteRead(kGiB, evening + 60 * minute));
  EXPECT_EQ(ChoiceAt(gears, evening + 300), "0 min_gear");
}

}  // namespace
}  // namespace archivefs
