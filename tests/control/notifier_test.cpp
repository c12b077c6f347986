// Who is told what, and how often.
#include "monitor_rig.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

std::vector<std::string> EventsOf(const MonitorRig& rig) {
  std::vector<std::string> events;
  events.reserve(rig.notices.size());
  for (const Notice& notice : rig.notices) events.push_back(notice.event);
  return events;
}

void ScrubAndWait(MonitorRig& rig, Duration time = 20s) {
  rig.Run("scrub", {{"percent", 100}});
  rig.Pass(time);
}

void FillRig(MonitorRig& rig) {
  rig.Put("secret", kMiB);
  rig.MakeCold();
  rig.Pass(1min);
}

TEST(NotifierTest, AnIdlePoolIsLeftAlone) {
  MonitorRig rig;
  FillRig(rig);
  const uint64_t writes = rig.env.MutatingCalls();
  const uint64_t calls = rig.env.Calls();
  rig.Pass(Monitor::kFullCheckInterval - 2min);
  EXPECT_EQ(rig.env.Calls(), calls);
  rig.Pass(24h, 1min);
  EXPECT_EQ(rig.env.MutatingCalls(), writes);
  EXPECT_THAT(rig.notices, IsEmpty());
}

TEST(NotifierTest, AFailedDiskIsToldOnceEvenAcrossMounts) {
  MonitorRig rig;
  FillRig(rig);
  rig.Unplug(2);
  ScrubAndWait(rig);
  ASSERT_THAT(EventsOf(rig), ElementsAre("disk_failed"));
  EXPECT_THAT(rig.notices[0].message, HasSubstr("disk d2 is missing"));
  EXPECT_THAT(rig.notices[0].cure, HasSubstr("archivectl disk replace d2"));
  rig.Pass(3h, 1min);
  rig.Close();
  rig.Open();
  rig.Pass(3h, 1min);
  EXPECT_EQ(rig.notices.size(), 1);
}

TEST(NotifierTest, ADiskThatComesAndGoesIsNewsOnlyAfterAnHourOfHealth) {
  MonitorRig rig;
  FillRig(rig);
  for (const Duration healthy : {Notifier::kMemory - 1min, Notifier::kMemory + 1min}) {
    rig.Unplug(2);
    ScrubAndWait(rig);
    EXPECT_EQ(rig.notices.size(), 1);
    rig.Replug(2);
    ScrubAndWait(rig, healthy);
  }
  rig.Unplug(2);
  ScrubAndWait(rig);
  EXPECT_THAT(EventsOf(rig), ElementsAre("disk_failed", "disk_failed"));
}

TEST(NotifierTest, ManyFailuresShareANoticeAndNoneNamesAFile) {
  MonitorRig rig({.disks = 8, .pool_keys = "data = 6\nparity = 2\ngroup_size = 8"});
  FillRig(rig);
  rig.Unplug(1);
  ScrubAndWait(rig);
  for (size_t disk = 2; disk <= 6; ++disk) {
    rig.Unplug(disk);
    ScrubAndWait(rig);
  }
  EXPECT_THAT(EventsOf(rig), ElementsAre("disk_failed", "data_lost"));
  rig.Pass(Notifier::kMinNoticeInterval);
  ASSERT_THAT(EventsOf(rig), ElementsAre("disk_failed", "data_lost", "disk_failed"));
  EXPECT_THAT(rig.notices[2].message, testing::StartsWith("disk d2"));
  EXPECT_THAT(rig.notices[2].message, testing::EndsWith("and 2 more"));
  for (const Notice& notice : rig.notices) {
    EXPECT_THAT(notice.message + notice.cure, Not(HasSubstr("secret")));
  }
}

TEST(NotifierTest, DamageIsToldThoughItWasRepairedAtOnce) {
  MonitorRig rig;
  FillRig(rig);
  for (const Duration pause : {20min, 20min, 70min}) {
    rig.DamageAShard(1);
    ScrubAndWait(rig, pause);
    EXPECT_THAT(EventsOf(rig), ElementsAre("damage"));
  }
  EXPECT_EQ(rig.Run("status")["health"], "ok");
  EXPECT_THAT(rig.notices.at(0).message, HasSubstr("disk d1"));

  // This time no daemon is there to see it.
  rig.DamageAShard(1);
  rig.Run("scrub", {{"percent", 100}});
  for (int mounts = 0; mounts < 2; ++mounts) {
    rig.Close();
    rig.Open();
    rig.Pass(2h, 1min);
    EXPECT_THAT(EventsOf(rig), ElementsAre("damage", "damage"));
  }
}

TEST(NotifierTest, DataWithoutParityIsToldWhenItsTimeIsUp) {
  MonitorRig rig({.monitor_keys = "smartctl = []\nunprotected_after = '25min'"});
  rig.Put("file", 1000);
  rig.Pass(25min);
  EXPECT_THAT(rig.notices, IsEmpty());
  rig.Pass(10s);
  ASSERT_THAT(EventsOf(rig), ElementsAre("unprotected"));
  EXPECT_EQ(rig.notices[0].cure, "archivectl flush");
  EXPECT_EQ(rig.Run("status")["problems"][0]["severity"], "notice");
  rig.Pass(3h, 1min);
  EXPECT_EQ(rig.notices.size(), 1);
}

TEST(NotifierTest, LowSpaceIsToldAndTellingLeavesTheCatalogSaved) {
  MonitorRig rig({.monitor_keys = "smartctl = []\nlow_space = 0.95"});
  const auto total = rig.Run("status")["total_bytes"].get<uint64_t>();
  rig.Put("first", total / 25);
  rig.Pass(20s);
  EXPECT_THAT(rig.notices, IsEmpty());
  rig.Put("second", total / 50);
  rig.MakeCold();
  rig.Pass(1min);
  EXPECT_THAT(EventsOf(rig), ElementsAre("low_space"));
  EXPECT_EQ(rig.Run("status")["unprotected_since"], nullptr);
}

TEST(NotifierTest, ACommandThatFailsIsTriedAFewTimesAndNoMore) {
  for (const bool recovers : {true, false}) {
    MonitorRig rig({.monitor_keys = "smartctl = []\nlow_space = 1"});
    rig.outcome_of_sending = Fail(Code::kIo, "it exited with 1");
    rig.Put("file", kMiB);
    rig.Pass(Notifier::kMinNoticeInterval - 1min);
    EXPECT_EQ(rig.notices.size(), 1);
    if (recovers) rig.outcome_of_sending = {};
    rig.Pass(2h, 1min);
    EXPECT_EQ(rig.notices.size(), recovers ? 2 : Notifier::kMaxTries);
  }
}

TEST(NotifierTest, TheCommandGetsItsWordsWithoutAShell) {
  const ScratchDirectory scratch;
  const std::string out = (scratch.path() / "out").string();
  const Notice notice{"damage", "$(false) '{cure}' *", "a; b"};
  const auto words_for = [&](const CommandLine& words) {
    CommandLine command = {"sh", "-c", R"(printf '%s|' "$@" > "$0")", out};
    command.insert(command.end(), words.begin(), words.end());
    Must(RunNotifyCommand(command, notice, 1min, {}));
    return Must(ReadFile(Env::Posix(), out, kKiB));
  };
  EXPECT_EQ(words_for({}), "damage|$(false) '{cure}' *|a; b|");
  EXPECT_EQ(words_for({"-t", "{event}: {message}"}), "-t|damage: $(false) '{cure}' *|");
  EXPECT_TRUE(
      FailsWith(RunNotifyCommand({"sh", "-c", "sleep 600"}, notice, 50ms, {}), Code::kTimedOut));
  EXPECT_TRUE(FailsWith(RunNotifyCommand({"false"}, notice, 1min, {}), Code::kIo, "exited with 1"));
}

}  // namespace
}  // namespace archivefs
