// The clock is wrong for a while, and is then put right.
#include "monitor/report_page.h"
#include "monitor_rig.h"

namespace archivefs {
namespace {

// The parameter is the clock's error, in seconds.
class WrongClockTest : public testing::TestWithParam<int64_t> {
 protected:
  void BreakClock() { rig_.clock.StepWallTime(std::chrono::seconds(GetParam())); }
  void MendClock() { rig_.clock.StepWallTime(std::chrono::seconds(-GetParam())); }
  int64_t StandbySeconds() { return rig_.Run("status")["disks"][0]["standby_seconds"]; }

  MonitorRig rig_;
};

INSTANTIATE_TEST_SUITE_P(, WrongClockTest,
                         testing::Values(-1'799'990'000, int64_t{365} * 86400, 30'000'000'000));

TEST_P(WrongClockTest, ScrubsStillTakeEachBlobInTurn) {
  rig_.PutCold("first", 1000);
  BreakClock();
  rig_.PutCold("second", 2000);
  MendClock();
  rig_.PutCold("third", 3000);
  for (int i = 0; i < 7; ++i) {
    if (i == 3) BreakClock();
    if (i == 4) MendClock();
    rig_.clock.Advance(1h);
    EXPECT_EQ(rig_.Run("scrub", {{"percent", 1}})["verified_bytes"], 1000 * (i % 3 + 1)) << i;
    rig_.Close();
    rig_.Open();
  }
}

TEST_P(WrongClockTest, TheScrubAgeIsNeitherTooYoungNorOlderThanThePool) {
  const int64_t made = rig_.clock.WallTime().seconds;
  BreakClock();
  rig_.PutCold("file");
  rig_.Run("scrub");
  MendClock();
  rig_.clock.Advance(100h);
  Json status = rig_.Run("status");
  EXPECT_EQ(status["oldest_scrub"], made);
  EXPECT_EQ(status["scrub_age_known"], false);
  EXPECT_EQ(status["disks"][0]["last_seen"], nullptr);
  EXPECT_EQ(status["disks"][0]["wakes_today"], 0);
  rig_.Run("scrub", {{"percent", 100}});
  status = rig_.Run("status");
  EXPECT_EQ(status["oldest_scrub"], status["time"]);
  EXPECT_EQ(status["problems"], Json::array());
}

TEST_P(WrongClockTest, AJumpWhileThePoolIsOpenSavesNoEnergy) {
  rig_.Run("scrub");
  rig_.clock.Advance(10h);
  rig_.Run("sleep");
  rig_.clock.Advance(100s);
  BreakClock();
  EXPECT_EQ(StandbySeconds(), 100);
  rig_.Run("scrub");
  rig_.Run("sleep");
  rig_.clock.Advance(100s);
  MendClock();
  EXPECT_EQ(StandbySeconds(), 200);
  rig_.Close();
  rig_.clock.Advance(100s);
  rig_.Open();
  EXPECT_EQ(StandbySeconds(), 300);
}

TEST_P(WrongClockTest, AJumpWhileThePoolIsClosedSavesNoEnergy) {
  rig_.Run("scrub");
  rig_.clock.Advance(10h);
  rig_.Run("sleep");
  for (const bool is_broken : {true, false}) {
    rig_.Close();
    if (is_broken) BreakClock();
    if (!is_broken) MendClock();
    rig_.Open();
    rig_.clock.Advance(100s);
  }
  EXPECT_EQ(StandbySeconds(), 200);
}

TEST_P(WrongClockTest, AWakeThatSpansTheJumpDoesNotFillTheReport) {
  rig_.clock.Advance(1h);
  if (GetParam() < 0) BreakClock();
  rig_.Run("scrub");
  if (GetParam() < 0) MendClock();
  if (GetParam() > 0) BreakClock();
  rig_.Run("sleep");
  if (GetParam() > 0) MendClock();
  rig_.clock.Advance(5h);
  const std::string page = ReportPage(rig_.Run("status"), rig_.Run("wakes")["wakes"], 24h);
  EXPECT_THAT(page, testing::Not(testing::HasSubstr(": scrub")));
}

TEST(LongRestTest, IsStillCountedAfterARemount) {
  MonitorRig rig;
  rig.clock.Advance(std::chrono::days(200));
  rig.Close();
  rig.Open();
  EXPECT_EQ(rig.Run("status")["disks"][0]["standby_seconds"], 200 * 86400);
}

}  // namespace
}  // namespace archivefs
