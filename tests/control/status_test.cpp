// The figures of `status`, and the records behind them.
#include <ctime>

#include "monitor_rig.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

TEST(StatusTest, AWakeEndsWhenItsDisksStopAndTheirRestIsCounted) {
  MonitorRig rig;
  rig.Pass(1h);
  rig.Put("file", 1000);
  rig.Run("flush");
  EXPECT_EQ(rig.Run("wakes")["wakes"].back()["ended"], nullptr);
  rig.Pass(1h);
  const Json wake = rig.Run("wakes")["wakes"].back();
  EXPECT_EQ(wake["ended"].get<int64_t>() - wake["time"].get<int64_t>(), 600);
  EXPECT_EQ(rig.Run("status")["disks"][0]["standby_seconds"], 7200 - 600);

  rig.Close();
  rig.clock.Advance(100s);
  rig.Open();
  const Json status = rig.Run("status");
  EXPECT_EQ(status["disks"][0]["standby_seconds"], 6700);
  const double joules = 3 * (6700 * (9.42 - 1.56) - 2 * 10 * (21.53 - 9.42));
  EXPECT_NEAR(status["energy"]["saved_kwh"].get<double>(), joules / 3.6e6, 1e-9);
  EXPECT_NEAR(status["energy"]["watts"].get<double>(), 3 * 1.56, 1e-9);
}

TEST(StatusTest, OneGroupsSleepDoesNotEndAnothersWake) {
  MonitorRig rig({.disks = 6});
  Must(rig.pool().array().manager.Wake(GroupId{0}, Priority::kForeground, {}));
  rig.Pass(5min);
  Must(rig.pool().array().manager.Wake(GroupId{1}, Priority::kForeground, {}));
  rig.Pass(6min);
  const Json wakes = rig.Run("wakes")["wakes"];
  EXPECT_NE(wakes[wakes.size() - 2]["ended"], nullptr);
  EXPECT_EQ(wakes.back()["ended"], nullptr);
}

TEST(StatusTest, AnEnclosureSavesItsOwnPowerWhileAllItsDisksAreOff) {
  MonitorRig rig({.tables = "[[domain]]\nname = 'box'\npower_on = ['true']\n"
                            "power_off = ['true']\nwatts = 50",
                  .disk_keys = [](size_t) { return "domains = ['box']"; }});
  const Config config = *rig.pool().config();
  const auto estimate = [&](PowerState last, uint64_t seconds) {
    const DiskPowerUse off{PowerState::kOff, {.off_seconds = 100}};
    return EstimateEnergy(config, FindEnclosures(config), {off, off, {last, {0, seconds}}});
  };
  EXPECT_EQ(estimate(PowerState::kOff, 100).watts, 0);
  EXPECT_NEAR(estimate(PowerState::kOff, 100).saved_joules, 100 * (3 * 9.42 + 50), 1e-6);
  EXPECT_NEAR(estimate(PowerState::kActive, 0).watts, 9.42 + 50, 1e-6);
  EXPECT_NEAR(estimate(PowerState::kActive, 0).saved_joules, 200 * 9.42, 1e-6);
  EXPECT_EQ(rig.Run("status")["disks"][2]["enclosure"], "box");
}

TEST(StatusTest, TimeOffIsCountedApartAndAClockSetBackCountsNothing) {
  MonitorRig rig;
  rig.Close();
  rig.clock.Advance(1h);
  rig.Open();
  const PowerHistory& history = rig.pool().array().manager.history();
  const int64_t now = rig.clock.WallTime().seconds;
  Disk disk{.power = 3, .power_since = now - 10, .standby_seconds = 5, .off_seconds = 7};
  EXPECT_EQ(history.RestTimeOf(disk).off_seconds, 17);
  EXPECT_EQ(history.RestTimeOf(disk).standby_seconds, 5);
  disk.power_since = now + 10;
  EXPECT_EQ(history.RestTimeOf(disk).off_seconds, 7);
}

TEST(StatusTest, RecordsOfPowerLeaveTheCatalogSaved) {
  MonitorRig rig;
  rig.Put("file", 1000);
  rig.MakeCold();
  Must(rig.pool().array().manager.Wake(GroupId{0}, Priority::kForeground, {}));
  rig.Run("sleep");
  Must(rig.pool().meta().Commit());
  EXPECT_EQ(rig.Run("status")["unprotected_since"], nullptr);
}

TEST(StatusTest, WakesTodayStartAgainAtLocalMidnight) {
  MonitorRig rig;
  const time_t now = rig.clock.WallTime().seconds;
  tm local{};
  localtime_r(&now, &local);
  rig.clock.Advance(24h - local.tm_hour * 1h - local.tm_min * 1min - local.tm_sec * 1s - 1s);
  EXPECT_EQ(rig.Run("status")["disks"][0]["wakes_today"], 1);
  rig.clock.Advance(1s);
  EXPECT_EQ(rig.Run("status")["disks"][0]["wakes_today"], 0);
  EXPECT_EQ(rig.Run("status")["disks"][0]["spin_ups"], 1);
}

TEST(StatusTest, RunningWorkHasItsTimeLeft) {
  MonitorRig rig;
  const auto running = [&] { return rig.Run("status")["activities"]; };
  {
    const Activities::Entry work(rig.pool().activities(), {.cause = {"scrub"}});
    work.op().ReportProgress("scrubbing", 0, 400);
    EXPECT_EQ(running()[0]["seconds_left"], nullptr);
    rig.clock.Advance(10s);
    work.op().ReportProgress("scrubbing", 100, 400);
    EXPECT_EQ(running()[0]["seconds_left"], 30);
  }
  EXPECT_EQ(running(), Json::array());
}

TEST(StatusTest, AVerbShowsAsRunningWork) {
  MonitorRig rig;
  rig.Put("file", kMiB);
  std::vector<Activity> seen;
  const OpContext op{.cause = {"flush"},
                     .progress = [&](auto...) { seen = rig.pool().activities().Running(); }};
  Must(RunVerb("flush", {rig.pool(), op, nullptr}, Json::object()));
  ASSERT_EQ(seen.size(), 1);
  EXPECT_EQ(seen[0].reason, "flush");
  EXPECT_EQ(seen[0].total_bytes, kMiB);
}

TEST(StatusTest, ReadsNoMoreOfTheCatalogForMoreFiles) {
  const auto reads_with = [](int files) {
    MonitorRig rig;
    for (int i = 0; i < files; ++i) rig.Put(std::to_string(i), 1);
    rig.MakeCold();
    rig.Close();
    rig.Open();  // With nothing in SQLite's cache.
    const uint64_t before = rig.env.Calls("/cache");
    rig.Run("status");
    return rig.env.Calls("/cache") - before;
  };
  EXPECT_LE(reads_with(3000), reads_with(1));
}

TEST(StatusTest, ACureCanBeTypedWhateverTheDisksName) {
  MonitorRig rig({.disk_keys = [](size_t n) { return fmt::format("name = \"it's $({})\"", n); }});
  rig.Put("file", 1000);
  rig.Unplug(2);
  EXPECT_THAT(rig.Run("flush")["problems"][0]["cure"], HasSubstr(R"(replace 'it'\''s $(2)' NEW)"));
  EXPECT_EQ(ShellWord("/mnt/d-1"), "/mnt/d-1");
  EXPECT_EQ(ShellWord(""), "''");
}

}  // namespace
}  // namespace archivefs
