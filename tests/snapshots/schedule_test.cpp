// When automatic snapshots are taken, and when they expire.

#include <random>

#include "../pool/test_pool.h"
#include "pool/snapshots/snapshot_scheduler.h"
#include "pool/txn/snapshots.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using testing::IsSupersetOf;
using testing::SizeIs;

constexpr std::chrono::hours kOneDay = 24h;

// The clock starts at 2027-01-15 08:00:00.
class ScheduleTest : public testing::Test {
 protected:
  void Configure(const std::string& keys) {
    pool.EditConfig("[power]", "[snapshots]\n" + keys + "\n[power]");
    Remount();
  }

  void Remount(std::chrono::seconds closed_for = 0s, std::chrono::seconds jump = 0s) {
    pool.Close();
    pool.clock.Advance(closed_for);
    pool.clock.StepWallTime(jump);
    Must(pool.Open());
    pool->Tick();
  }

  // Takes 4 s, in which the change is committed and noticed.
  void Change(const std::string& contents = "") {
    pool.Put("file", contents.empty() ? std::to_string(++changes_) : contents);
    pool.Pass(4s);
  }

  // Changes the tree at the start of each of `count` periods.
  void ChangeEvery(Duration period, int count) {
    for (int i = 0; i < count; ++i) {
      Change();
      Wait(period - 4s);
    }
  }

  void Wait(Duration time) {
    pool.clock.Advance(time);
    pool->Tick();
  }

  std::vector<std::string> Names() const {
    std::vector<std::string> names;
    for (const Snapshot& snapshot : pool.meta().Lock()->snapshots.AllNamed()) {
      names.push_back(snapshot.name);
    }
    return names;
  }

  std::vector<std::string> Versions() const {
    std::vector<std::string> versions;
    for (const std::string& name : Names()) {
      versions.push_back(Must(pool.Get(".archivefs/snapshots/" + name + "/file")));
    }
    return versions;
  }

  TestPool pool{{.pool_keys = "flush_after = '1000d'"}};

 private:
  int changes_ = 0;
};

TEST_F(ScheduleTest, OneIsTakenAtTheEndOfAnHourInWhichTheTreeChangedAndWakesNothing) {
  Configure("hourly = 24");
  const uint64_t starts = pool.starts();
  Wait(3h);
  Remount(2h);
  EXPECT_THAT(Names(), IsEmpty()) << "the pool was never written";

  Change("early");
  Wait(30min);
  Change("late");
  EXPECT_THAT(Names(), IsEmpty());
  pool.Pass(30min, 4s);
  EXPECT_THAT(Names(), ElementsAre("auto-2027-01-15_14.00.00"));
  EXPECT_THAT(Versions(), ElementsAre("late"));
  EXPECT_EQ(pool.starts(), starts);

  pool.Pass(10s);
  const uint64_t writes = pool.env.MutatingCalls();
  pool.Pass(70 * kOneDay, 6h);
  EXPECT_EQ(pool.env.MutatingCalls(), writes);
  pool.Flush();
  Remount(kOneDay);
  Wait(2h);
  EXPECT_THAT(Names(), SizeIs(1));
}

TEST_F(ScheduleTest, AnIdlePoolSetsNoTimer) {
  Config config = pool.config();
  config.snapshots = {24, 30, 12};
  const LiveConfig live(config);
  SnapshotScheduler scheduler(pool.meta(), live, pool.clock, pool->array().events);
  EXPECT_EQ(scheduler.Step({}), kNever);
  Change();
  const Instant due = scheduler.Step({});
  ASSERT_LE(due, pool.clock.Now() + 1h);
  pool.clock.Advance(due - pool.clock.Now());
  scheduler.Step({});
  EXPECT_THAT(Names(), SizeIs(1));
  EXPECT_EQ(scheduler.Step({}), kNever);
}

TEST_F(ScheduleTest, HoursThinOutToDaysAndDaysToMonths) {
  Configure("hourly = 2\ndaily = 3\nmonthly = 2");
  ChangeEvery(8h, 3 * 80);
  EXPECT_THAT(Names(), ElementsAre("auto-2027-03-01_00.00.00", "auto-2027-04-01_00.00.00",
                                   "auto-2027-04-03_00.00.00", "auto-2027-04-04_00.00.00",
                                   "auto-2027-04-05_00.00.00", "auto-2027-04-05_08.00.00"));
  pool.ExpectSoundCatalog();
}

TEST_F(ScheduleTest, TheDailyOneHasTheDaysLastChange) {
  Configure("hourly = 1\ndaily = 5");
  for (const char* contents : {"morning", "noon", "evening"}) {
    Change(contents);
    Wait(1h);
  }
  Wait(3 * kOneDay);
  Remount();
  for (const char* contents : {"ransom", "more", "still more"}) {
    Change(contents);
    Wait(1h);
  }
  EXPECT_THAT(Versions(), IsSupersetOf({"evening", "still more"}));
  EXPECT_THAT(Versions(),
              testing::Not(testing::Contains(testing::AnyOf("morning", "noon", "ransom"))));
}

TEST_F(ScheduleTest, APoolThatIsMountedBrieflyGetsThemAndATimeServerLetsThemExpire) {
  pool.clock.SetSynchronized(true);
  Configure("daily = 3");
  for (int day = 0; day < 9; ++day) {
    Change();
    Remount(kOneDay);
  }
  EXPECT_THAT(Versions(), ElementsAre("6", "7", "8", "9"));
}

TEST_F(ScheduleTest, AClockThatJumpsExpiresNoneEarlyAndStopsNoNewOnes) {
  Configure("hourly = 8\ndaily = 3\nmonthly = 1");
  ChangeEvery(kOneDay, 2);
  ChangeEvery(1h, 2);
  std::vector<std::string> wanted = Names();
  ASSERT_THAT(wanted, SizeIs(4));

  // Three hours pass in all.
  std::mt19937_64 random(1);
  for (int round = 0; round < 36; ++round) {
    const std::chrono::seconds size = (round % 3 == 0 ? 400 : 1) * (1h + (random() % 48) * 1h);
    const std::chrono::seconds jump = round % 4 == 3 ? -size : size;
    Change();
    if (round % 2 == 0) {
      Remount(0s, jump);
    } else {
      pool.clock.StepWallTime(jump);
    }
    Change();
    Wait(5min - 8s);
    ASSERT_THAT(Names(), IsSupersetOf(wanted)) << round;
  }

  pool.clock.StepWallTime(-std::chrono::years(30));
  ChangeEvery(1h, 1);
  Change("after the jumps");
  Wait(1h);
  EXPECT_EQ(Versions().back(), "after the jumps");
  ChangeEvery(kOneDay, 70);
  EXPECT_LE(Names().size(), 10) << "those that the jumps caused expire in their turn";
}

TEST_F(ScheduleTest, AClockThatATimeServerCorrectsExpiresNone) {
  Configure("hourly = 4");
  pool.clock.SetSynchronized(true);
  ChangeEvery(1h, 2);
  pool.clock.SetSynchronized(false);
  for (int boot = 0; boot < 5; ++boot) {
    Change();
    Remount(0s, -std::chrono::years(20));
    Change();
    pool.clock.StepWallTime(std::chrono::years(20));
    pool.clock.SetSynchronized(true);
    Change();
    Wait(15min);
    pool.clock.SetSynchronized(false);
  }
  EXPECT_THAT(Versions(), IsSupersetOf({"1", "2"}));
}

TEST_F(ScheduleTest, AClockThatIsStuckInOneHourStillGivesDailyOnes) {
  Configure("daily = 2");
  for (int step = 0; step < 4 * 48; ++step) {
    ChangeEvery(30min, 1);
    pool.clock.StepWallTime(-30min);
  }
  EXPECT_GE(Names().size(), 2);
}

TEST_F(ScheduleTest, AClockThatFlapsCausesNoFlood) {
  Configure("hourly = 2");
  for (int flap = 0; flap < 40; ++flap) {
    pool.clock.StepWallTime(flap % 2 == 0 ? 1000h : -1000h);
    Change();
  }
  EXPECT_THAT(Names(), SizeIs(1));
}

TEST_F(ScheduleTest, ManualOnesStayAndALockedOneGoesWhenItsLockHasReallyEnded) {
  Configure("hourly = 1");
  ChangeEvery(1h, 1);
  const std::string locked = Names().at(0);
  const std::string manual = "auto-2020-01-01_00.00.00";
  Must(CreateSnapshot(pool.meta(), manual));
  Must(LockSnapshot(pool.meta(), locked, pool.meta().Now().seconds + 10 * 3600));
  ChangeEvery(1h, 3);
  EXPECT_THAT(Names(), ElementsAre(locked, manual, "auto-2027-01-15_12.00.00"));

  pool.clock.StepWallTime(100h);
  ChangeEvery(1h, 1);
  pool.Pass(6h - 1min, 1min);
  EXPECT_EQ(Names().front(), locked);
  Wait(1min);
  EXPECT_EQ(Names().front(), manual);
}

TEST_F(ScheduleTest, DeletingTheLatestDoesNotBringAnother) {
  Configure("hourly = 5");
  ChangeEvery(1h, 2);
  Must(DeleteSnapshot(pool.meta(), Names().back()));
  pool.Pass(3h, 10min);
  EXPECT_THAT(Versions(), ElementsAre("1"));
}

TEST_F(ScheduleTest, NewSettingsApplyAtOnceAndWithoutAnyNoneIsTakenOrExpires) {
  std::string in_force = "# none";
  Configure(in_force);
  const auto apply = [&](const std::string& keys) {
    pool.EditConfig(std::exchange(in_force, keys), keys);
    Must(pool->reloader().Reload({}));
    pool->Tick();
  };
  ChangeEvery(1h, 2);
  EXPECT_THAT(Names(), IsEmpty());
  apply("hourly = 9");
  ChangeEvery(1h, 3);
  EXPECT_THAT(Versions(), ElementsAre("2", "3", "4", "5"));
  apply("hourly = 2");
  EXPECT_THAT(Versions(), ElementsAre("4", "5"));
  apply("");
  ChangeEvery(kOneDay, 3);
  EXPECT_THAT(Versions(), ElementsAre("4", "5"));
}

}  // namespace
}  // namespace archivefs
