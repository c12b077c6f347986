// What `status` says about how safe the data is, and about the disks that make it less so.
#include <boost/filesystem/operations.hpp>
#include <fstream>

#include "monitor/metrics.h"
#include "monitor/report_page.h"
#include "monitor_rig.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

using testing::Field;
using testing::HasSubstr;

Json Survivable(MonitorRig& rig) { return rig.Run("status")["failures_survivable"]; }

void WakeFirstGroup(MonitorRig& rig) {
  Must(rig.pool().array().manager.Wake(GroupId{0}, Priority::kForeground, {}));
}

void SetConditionOf(MonitorRig& rig, uint32_t disk, DiskCondition condition) {
  Must(Must(rig.pool().meta().LockForUpdate())->disks.Modify(DiskId{disk - 1}, [&](Disk& row) {
    row.condition = condition;
    row.problem = "the reason";
    row.troubled_since = rig.clock.WallTime().seconds;
  }));
}

// Adds the rows of a cold blob with shards on these disks, and no files.
std::vector<Shard> AddBlobRows(MonitorRig& rig, const std::vector<uint32_t>& disks) {
  const MetaStore::Txn catalog = Must(rig.pool().meta().LockForUpdate());
  const BlobId id = catalog->blobs.NewId();
  Must(catalog->blobs.Insert({.id = id,
                              .state = BlobState::kCold,
                              .length = 1,
                              .live = 1,
                              .data = static_cast<uint32_t>(disks.size() - 2),
                              .parity = 2,
                              .shard_version = 1}));
  std::vector<Shard> shards;
  for (const uint32_t disk : disks) {
    shards.push_back({id, static_cast<uint32_t>(shards.size()), DiskId{disk - 1}, 0, 1});
    Must(catalog->shards.Adopt(shards.back(), 0));
  }
  return shards;
}

TEST(ProtectionTest, FallsWithEachDiskAndStopsAtZero) {
  MonitorRig rig(FourPlusTwo());
  EXPECT_EQ(Survivable(rig), 2);
  rig.PutCold("file");
  for (const auto& [disk, left] : {std::pair(1U, 1), {2U, 0}, {3U, 0}}) {
    rig.Unplug(disk);
    WakeFirstGroup(rig);
    const Json status = rig.Run("status");
    EXPECT_EQ(status["failures_survivable"], left);
    EXPECT_EQ(status["groups"][0]["failures_survivable"], left);
    EXPECT_EQ(status["health"], disk == 3 ? "lost" : "degraded");
  }
}

TEST(ProtectionTest, IsThatOfTheWorstGroupThatHoldsData) {
  MonitorRig rig(FourPlusTwo(2));
  rig.PutCold("file");
  const std::vector<size_t> holders = rig.DisksOf("file");
  for (size_t disk = 1; disk <= 12; ++disk) {
    if (std::ranges::count(holders, disk) == 0) rig.Unplug(disk);
  }
  EXPECT_EQ(rig.Run("scrub")["health"], "degraded");
  EXPECT_EQ(Survivable(rig), 2);
  rig.Unplug(holders[0]);
  rig.Run("scrub");
  const Json status = rig.Run("status");
  EXPECT_EQ(status["failures_survivable"], 1);
  EXPECT_THAT(MetricsText(status),
              testing::ContainsRegex("\narchivefs_failures_survivable[^ ]* 1\n"));
  EXPECT_THAT(ReportPage(status, Json::array(), 24h), HasSubstr("1 more disk may fail"));
}

TEST(ProtectionTest, CountsOnlyTheShardsThatOneBlobLacks) {
  MonitorRig rig(FourPlusTwo());
  AddBlobRows(rig, {1, 3, 4, 5});
  const std::vector<Shard> shards = AddBlobRows(rig, {2, 3, 4, 6});
  SetConditionOf(rig, 1, DiskCondition::kMissing);
  SetConditionOf(rig, 2, DiskCondition::kUnreadable);
  EXPECT_EQ(Survivable(rig), 1);
  const auto mark = [&](const Shard& shard, bool damaged) {
    Must(Must(rig.pool().meta().LockForUpdate())->shards.SetDamaged(shard, damaged));
  };
  mark(shards[0], true);  // It is on an absent disk, and must not count twice.
  EXPECT_EQ(Survivable(rig), 1);
  mark(shards[3], true);
  mark(shards[3], true);
  EXPECT_EQ(Survivable(rig), 0);
  EXPECT_EQ(rig.Run("status")["disks"][5]["damaged_shards"], 1);
  Must(Must(rig.pool().meta().LockForUpdate())->shards.Discard(shards[3], 0));
  EXPECT_EQ(rig.Run("status")["disks"][5]["damaged_shards"], 0);
}

TEST(ProtectionTest, ComesBackWithARebuildOnNarrowerStripes) {
  MonitorRig rig(FourPlusTwo());
  rig.PutCold("file");
  rig.Unplug(1);
  EXPECT_EQ(rig.Run("rebuild")["rebuilt_blobs"], 1);
  EXPECT_EQ(Survivable(rig), 2);
  const Json where = rig.Run("where", {{"paths", Json::array({"file"})}})["paths"][0];
  EXPECT_EQ(where["shapes"], Json::parse(R"([{"data": 3, "parity": 2, "bytes": 1048576}])"));
}

TEST(ProtectionTest, DataWithAnOlderParityIsNotOk) {
  MonitorRig rig(FourPlusTwo());
  rig.PutCold("file");
  rig.Close();
  rig.EditConfig("data = 4\nparity = 2", "data = 3\nparity = 3");
  rig.Open();
  const Json status = rig.Run("status");
  EXPECT_EQ(status["failures_survivable"], 2);
  EXPECT_EQ(status["health"], "degraded");
  EXPECT_EQ(status["problems"][0]["cure"], "archivectl restripe");
  EXPECT_EQ(rig.Run("restripe")["health"], "ok");
  EXPECT_EQ(Survivable(rig), 3);
}

TEST(ProtectionTest, NamesHungAndSlowDisksAndCountsOnlyTheHungOneAsAbsent) {
  MonitorRig rig(FourPlusTwo());
  rig.PutCold("file");
  SetConditionOf(rig, 1, DiskCondition::kSlow);
  SetConditionOf(rig, 2, DiskCondition::kHung);
  const Json status = rig.Run("status");
  EXPECT_EQ(status["health"], "degraded");
  EXPECT_EQ(status["failures_survivable"], 1);
  EXPECT_EQ(status["disks"][0]["condition"], "slow");
  EXPECT_EQ(status["disks"][1]["condition"], "hung");
  EXPECT_EQ(status["disks"][1]["health"], "failed");
  EXPECT_THAT(MetricsText(status), HasSubstr(R"(disk="d2",group="0",state="hung"} 1)"));
  EXPECT_THAT(ReportPage(status, Json::array(), 24h), HasSubstr("class='bay slow'"));
  rig.Pass(20s);
  ASSERT_EQ(rig.notices.size(), 1);
  EXPECT_THAT(rig.notices[0].message, testing::ContainsRegex("d1 has been slow.*d2 has been hung"));
}

TEST(ProtectionTest, ReadsNoMoreOfTheCatalogForMoreShardsOnAMissingDisk) {
  const auto reads_with = [](int blobs) {
    MonitorRig rig(FourPlusTwo());
    for (int i = 0; i < blobs; ++i) AddBlobRows(rig, {1, 2, 3});
    SetConditionOf(rig, 1, DiskCondition::kMissing);
    rig.Close();
    rig.Open();  // With nothing in SQLite's cache.
    const uint64_t before = rig.env.Calls("/cache");
    EXPECT_EQ(Survivable(rig), 1);
    return rig.env.Calls("/cache") - before;
  };
  // Each index that it searches may have grown by a level.
  EXPECT_LE(reads_with(4000), reads_with(1) + 15);
}

TEST(ProtectionTest, LostFilesAreFoundBeyondOnePageOfExtents) {
  MonitorRig rig;
  for (int i = 0; i < 600; ++i) rig.Put(std::to_string(i), 1);
  rig.MakeCold();
  for (size_t disk = 1; disk <= 3; ++disk) rig.Unplug(disk);
  EXPECT_EQ(rig.Run("scrub")["lost_files"].size(), 600);
  EXPECT_EQ(rig.Run("status")["more_lost_files"], true);
}

TEST(LastSeenTest, FollowsTheLabelsAndCausesNoWrite) {
  MonitorRig rig;
  rig.PutCold("file");
  const int64_t flushed = rig.clock.WallTime().seconds;
  rig.Unplug(3);
  rig.Pass(1h);
  WakeFirstGroup(rig);
  rig.Pass(1min);
  const uint64_t writes = rig.env.MutatingCalls();
  WakeFirstGroup(rig);
  const int64_t seen = rig.clock.WallTime().seconds;
  rig.Pass(1min);
  EXPECT_EQ(rig.env.MutatingCalls(), writes);
  rig.Close();
  rig.Open();
  const Json status = rig.Run("status");
  EXPECT_EQ(status["disks"][0]["last_seen"], seen);
  EXPECT_EQ(status["disks"][2]["last_seen"], flushed);
  EXPECT_EQ(status["unprotected_since"], nullptr);
}

class MountWatchTest : public testing::Test {
 protected:
  // Puts the root and these disks in the mount table.
  void SetMounted(std::initializer_list<int> disks) const {
    boost::filesystem::create_directories(proc_.path() / "self");
    std::ofstream table((proc_.path() / "self/mountinfo").string());
    table << "1 1 8:0 / / rw - ext4 /dev/sda rw\n";
    for (const int disk : disks) {
      table << fmt::format("1{0} 1 9:{0} / /disks/{0} rw - ext4 /dev/md{0} rw\n", disk);
    }
  }

  const ScratchDirectory proc_;
};

TEST_F(MountWatchTest, AnUnmountedDiskIsNoticedWithoutAWakeOrAWrite) {
  SetMounted({1, 2});  // The third disk is a plain directory.
  MonitorRig rig({.proc = proc_.path()});
  rig.PutCold("file");
  rig.Pass(1min);
  EXPECT_EQ(rig.Run("status")["health"], "ok");
  const uint64_t calls = rig.env.Calls("/disks");

  SetMounted({1});
  rig.Pass(20s);
  EXPECT_THAT(rig.notices,
              testing::ElementsAre(Field(&Notice::message, HasSubstr("d2 is missing"))));
  rig.Close();
  rig.Open();
  const Json status = rig.Run("status");
  EXPECT_EQ(status["disks"][1]["health"], "missing");
  EXPECT_EQ(status["disks"][1]["condition"], "unmounted");
  EXPECT_EQ(status["failures_survivable"], 0);
  SetMounted({});
  EXPECT_EQ(rig.Run("status")["health"], "lost");
  SetMounted({1, 2});
  EXPECT_EQ(rig.Run("status")["health"], "ok");
  EXPECT_EQ(rig.env.Calls("/disks"), calls);
  EXPECT_EQ(rig.pool().meta().Lock()->pending_changes(), 0);
}

TEST_F(MountWatchTest, ADiskThatHasBecomeAPlainDirectoryIsAcceptedByARebuild) {
  SetMounted({1, 2, 3});
  MonitorRig rig({.proc = proc_.path()});
  SetMounted({1, 2});
  EXPECT_EQ(rig.Run("status")["health"], "degraded");
  EXPECT_EQ(rig.Run("rebuild")["health"], "ok");
}

TEST_F(MountWatchTest, DisksInAnEnclosureAreUnmountedOnPurpose) {
  SetMounted({1, 2, 3});
  MonitorRig rig({.tables = "[[domain]]\nname = 'box'\npower_on = ['true']\npower_off = ['true']",
                  .disk_keys = [](size_t) { return "domains = ['box']"; },
                  .proc = proc_.path()});
  SetMounted({});
  EXPECT_EQ(rig.Run("status")["health"], "ok");
}

}  // namespace
}  // namespace archivefs
