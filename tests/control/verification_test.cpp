// What scrub, rebuild and verify look at, what they count, and what they leave on record.
#include <sys/stat.h>

#include "monitor_rig.h"
#include "pool/posix/create.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

Json PathsArgument(const std::vector<std::string>& paths) { return {{"paths", paths}}; }

Json LastVerified(MonitorRig& rig, const std::string& file) {
  return rig.Run("where", PathsArgument({file}))["paths"][0]["last_verified"];
}

uint64_t TotalSpinUps(MonitorRig& rig) {
  const Json status = rig.Run("status");
  uint64_t total = 0;
  for (const Json& disk : status["disks"]) total += disk["spin_ups"].get<uint64_t>();
  return total;
}

// The files "old" and "new" are in different groups.
void FillTwoGroups(MonitorRig& rig) {
  for (const char* name : {"old", "new"}) {
    rig.PutCold(name);
    rig.Pass(1h, 10min);
  }
  ASSERT_NE(rig.DisksOf("old"), rig.DisksOf("new"));
}

TEST(DiskCheckTest, EveryScrubAndRebuildWakesEachGroupOnceAndNoticesItsDisks) {
  for (const auto& [verb, arguments] : {std::pair("scrub", R"({"percent": 0.001})"),
                                        {"scrub", R"({"percent": 100, "seconds": 1e-9})"},
                                        {"rebuild", "{}"}}) {
    SCOPED_TRACE(arguments);
    MonitorRig rig(FourPlusTwo(3));
    FillTwoGroups(rig);
    const uint64_t spin_ups = TotalSpinUps(rig);
    const uint64_t writes = rig.env.MutatingCalls("/disks");
    EXPECT_EQ(rig.Run(verb, Json::parse(arguments))["health"], "ok");
    EXPECT_EQ(TotalSpinUps(rig) - spin_ups, 18);
    EXPECT_EQ(rig.env.MutatingCalls("/disks"), writes);

    rig.Run("sleep");
    for (const size_t disk : {1U, 7U, 13U}) rig.Unplug(disk);
    rig.Run(verb, Json::parse(arguments));
    const Json status = rig.Run("status");
    for (const size_t disk : {1U, 7U, 13U})
      EXPECT_EQ(status["disks"][disk - 1]["health"], "missing");
  }
}

TEST(ScrubCountsTest, AGroupThatIsGoneIsNotVerifiedAndDoesNotStarveTheOthers) {
  MonitorRig rig(FourPlusTwo(2));
  FillTwoGroups(rig);
  const Json written = LastVerified(rig, "old");
  const std::vector<size_t> disks = rig.DisksOf("old");
  for (const size_t disk : disks) rig.Unplug(disk);
  const Json report = rig.Run("scrub", {{"percent", 10}});
  EXPECT_EQ(report["verified_bytes"], 0);
  EXPECT_EQ(report["unread_bytes"], kMiB);
  EXPECT_EQ(rig.Run("status")["oldest_scrub"], written);

  EXPECT_EQ(rig.Run("scrub", {{"percent", 10}})["verified_bytes"], kMiB);
  EXPECT_EQ(LastVerified(rig, "new"), rig.clock.WallTime().seconds);
  for (const size_t disk : disks) rig.Replug(disk);
  rig.Run("scrub", {{"percent", 10}});
  EXPECT_EQ(LastVerified(rig, "old"), rig.clock.WallTime().seconds);
}

TEST(ScrubCountsTest, ABlobWithAnUnreadShardKeepsItsAgeAndGivesUpItsTurn) {
  MonitorRig rig(FourPlusTwo());
  rig.PutCold("first");
  rig.PutCold("second");
  const Json written = rig.Run("status")["oldest_scrub"];
  rig.clock.Advance(1h);
  rig.Unplug(1);
  rig.DamageAShard(2, 1);
  EXPECT_EQ(rig.Run("scrub", {{"percent", 10}})["damaged"], 0);
  EXPECT_EQ(rig.Run("scrub", {{"percent", 10}})["damaged"], 1);
  EXPECT_EQ(rig.Run("status")["oldest_scrub"], written);
}

TEST(ScrubCountsTest, ADiskThatTimesOutIsReportedAndIsNotDamage) {
  // The disk stops answering at each of the calls that a scrub makes on it, in turn.
  for (uint64_t answered = 0;; answered += 2) {
    SCOPED_TRACE(answered);
    MonitorRig rig;
    rig.PutCold("file", 64 * kKiB);
    uint64_t calls = 0;
    rig.env.SetFault([&](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
      const bool counts = op != FakeEnv::Op::kSpace && path.string().starts_with("/disks/2");
      if (!counts || ++calls <= answered) return std::nullopt;
      return Error{Code::kTimedOut, "it is late"};
    });
    const ScrubReport report = Must(rig.pool().Scrub({100}, {}));
    rig.env.SetFault(nullptr);
    if (calls <= answered) break;
    EXPECT_EQ(report.damaged, 0);
    EXPECT_EQ(report.verified_bytes, 64 * kKiB);
    EXPECT_THAT(report.problems, testing::Contains(HasSubstr("disk d2")));
  }
}

TEST(VerifyTest, ReadsOnlyTheGivenFilesFromTheDisksAndRepairsThem) {
  MonitorRig rig(FourPlusTwo(2));
  FillTwoGroups(rig);
  rig.Run("recall", PathsArgument({"new"}));  // A sound copy in the cache must not hide damage.
  rig.Run("sleep");
  rig.DamageAShard(rig.DisksOf("new")[0]);
  rig.DamageAShard(rig.DisksOf("old")[0]);
  const Json written = LastVerified(rig, "old");
  const uint64_t spin_ups = TotalSpinUps(rig);

  const Json report = rig.Run("verify", PathsArgument({"new"}));
  EXPECT_EQ(report["files"], Json::parse(R"([{"path": "/new", "verdict": "repaired",
      "bytes": 1048576, "logged_bytes": 0, "lost_bytes": 0}])"));
  EXPECT_EQ(report["all_well"], false);
  EXPECT_EQ(TotalSpinUps(rig) - spin_ups, 6);
  EXPECT_EQ(LastVerified(rig, "new"), rig.clock.WallTime().seconds);
  EXPECT_EQ(LastVerified(rig, "old"), written);
  EXPECT_EQ(rig.Run("verify", PathsArgument({"new"}))["all_well"], true);
}

TEST(VerifyTest, GivesEachFileOfATreeItsOwnVerdict) {
  MonitorRig rig(FourPlusTwo(2));
  FillTwoGroups(rig);
  const InodeId directory =
      Must(MakeNode(rig.pool().meta(), {}, kRootInode, "d", S_IFDIR | 0755)).id;
  Must(MakeNode(rig.pool().meta(), {}, directory, "empty\n", S_IFREG | 0644));
  rig.Put("logged", 1000);
  for (const size_t disk : rig.DisksOf("old")) rig.DamageAShard(disk);
  rig.Unplug(rig.DisksOf("new")[0]);
  const Json report = rig.Run("verify", PathsArgument({""}));
  Json verdicts;
  for (const Json& file : report["files"])
    verdicts[file["path"].get<std::string>()] = file["verdict"];
  EXPECT_EQ(verdicts, Json::parse(R"({"/old": "lost", "/new": "degraded", "/d/empty\\x0a": "ok",
                                      "/logged": "ok"})"));
  EXPECT_EQ(report["files"].back()["logged_bytes"], 1000);
  EXPECT_EQ(report["health"], "lost");
}

TEST(ScrubHistoryTest, HasEachRunHoweverItEnded) {
  MonitorRig rig;
  rig.PutCold("file");
  rig.Run("scrub", {{"percent", 100}});
  rig.DamageAShard(1);
  rig.Run("verify", PathsArgument({"file"}));
  std::stop_source stop;
  Json meanwhile;
  const OpContext op{.stop = stop.get_token(), .progress = [&](auto...) {
                       meanwhile = rig.Run("scrub history")["scrubs"].back();
                       stop.request_stop();
                     }};
  EXPECT_TRUE(rig.pool().Scrub({}, op).Is(Code::kCancelled));
  EXPECT_EQ(meanwhile["outcome"], "unfinished");
  rig.Close();
  rig.Open();

  const Json scrubs = rig.Run("scrub history")["scrubs"];
  ASSERT_EQ(scrubs.size(), 3);
  EXPECT_EQ(scrubs[0]["outcome"], "clean");
  EXPECT_EQ(scrubs[0]["verified_bytes"], kMiB);
  EXPECT_EQ(scrubs[0]["disks_seen"], 3);
  EXPECT_EQ(scrubs[1]["kind"], "verify");
  EXPECT_EQ(scrubs[1]["outcome"], "problems");
  EXPECT_THAT(scrubs[1]["errors"][0], HasSubstr("disk d1"));
  EXPECT_EQ(scrubs[2]["outcome"], "interrupted");
}

TEST(ScrubHistoryTest, IsBoundedAndVerifyDoesNotPushScrubsOut) {
  MonitorRig rig;
  rig.Run("scrub");
  for (size_t i = 0; i < ScrubTable::kMaxOfEachKind + 5; ++i) {
    ScrubRecord record{.kind = ScrubKind::kVerify};
    Must(Must(rig.pool().meta().LockForUpdate())->scrubs.Add(record));
  }
  const Json scrubs = rig.Run("scrub history")["scrubs"];
  EXPECT_EQ(scrubs.size(), ScrubTable::kMaxOfEachKind + 1);
  EXPECT_EQ(scrubs[0]["kind"], "scrub");
  EXPECT_EQ(scrubs[1]["id"], 7);
}

}  // namespace
}  // namespace archivefs
