// The tiered layout and its gears.
#include <gtest/gtest.h>

#include <map>
#include <set>

#include "pool/io/recall.h"
#include "pool/io/where.h"
#include "pool/reshape/disk_changes.h"
#include "pool/scrub/scrub.h"
#include "test_pool.h"

namespace archivefs {
namespace {

using ShardHomes = std::map<std::pair<BlobId, uint32_t>, DiskId>;

TestShape Tiered(size_t disks, uint32_t data, uint32_t parity, const std::string& power_keys = "") {
  return {.disks = disks,
          .data = data,
          .parity = parity,
          .group_size = static_cast<uint32_t>(disks),
          .pool_keys = "layout = 'tiered'",
          .power_keys = power_keys};
}

std::string GearFile(size_t number) { return RandomBytes(3000 + number, number); }

// Each in a blob of its own.
void PutTieredBlobs(TestPool& pool, size_t count) {
  for (size_t i = 0; i < count; ++i) {
    pool.Put(std::to_string(i), GearFile(i));
    Must(pool->writer().SealAll());
  }
  pool.MakeCold();
}

// Returns the disks that had to start.
uint64_t ReadBlobs(TestPool& pool, size_t count) {
  const uint64_t before = pool.starts();
  pool->store().EvictAll();
  for (size_t i = 0; i < count; ++i)
    EXPECT_TRUE(Must(pool.Get(std::to_string(i))) == GearFile(i)) << i;
  return pool.starts() - before;
}

ShardHomes HomesOf(TestPool& pool) {
  ShardHomes homes;
  const MetaStore::ReadTxn catalog = pool.meta().Lock();
  for (const Blob& blob : Must(catalog->blobs.After(GroupId{0}, BlobId{}, 1000))) {
    std::set<uint32_t> tiers;
    for (const Shard& shard : Must(catalog->shards.Of(blob.id))) {
      homes[{blob.id, shard.index}] = shard.disk;
      EXPECT_TRUE(tiers.insert(catalog->disks[shard.disk].tier).second);
    }
  }
  return homes;
}

uint32_t TierOf(TestPool& pool, DiskId disk) { return pool.meta().Lock()->disks[disk].tier; }

std::vector<Slot> OnDuty(TestPool& pool) { return Must(pool->gears().Report(false)).duty.at(0); }

TEST(LowGear, ServesEveryReadWithNoWakeAndStillDoesAfterAFailure) {
  for (const auto& [disks, data, spinning] : {std::tuple(9U, 1U, 3U), {6, 4, 4}, {12, 4, 8}}) {
    TestPool pool(Tiered(disks, data, 2, fmt::format("min_gear = {}\npredict = false", data)));
    pool.Pass(1s);
    PutTieredBlobs(pool, 12);
    EXPECT_EQ(pool.spinning(), spinning);
    EXPECT_EQ(ReadBlobs(pool, 12), 0);
    pool->store().EvictAll();
    EXPECT_THAT(Must(pool->Where(kRootInode, {})).wakes, testing::IsEmpty());
    Must(pool->RecallTrees({&kRootInode, 1}, {}));
    EXPECT_EQ(pool.spinning(), spinning);

    pool.Unplug(OnDuty(pool)[0] + 1);
    pool.Pass(62s);
    EXPECT_EQ(OnDuty(pool).size(), disks - 1);
    EXPECT_EQ(ReadBlobs(pool, 12), 0);
    pool.Pass(20min, 20s);  // The lost disk has stopped by then, and no read may wait for it.
    EXPECT_EQ(ReadBlobs(pool, 12), 0);
  }
}

TEST(LowGear, AReadThatFindsTheFailureIsServedAllTheSame) {
  TestPool pool(Tiered(9, 1, 2, "min_gear = 1\npredict = false"));
  pool.Pass(1s);
  PutTieredBlobs(pool, 12);
  pool.Unplug(OnDuty(pool)[0] + 1);
  EXPECT_EQ(ReadBlobs(pool, 12), 6);
}

TEST(LowGear, FindsADiskThatIsBackWithNoReadToPromptIt) {
  TestPool pool(Tiered(3, 1, 2, "min_gear = 1\npredict = false"));
  pool.Pass(1s);
  PutTieredBlobs(pool, 1);
  const size_t disk = OnDuty(pool)[0] + 1;
  pool.Unplug(disk);
  pool.Pass(20min, 20s);
  pool.Replug(disk);
  pool.Pass(1h, 20s);
  EXPECT_EQ(pool.Report().health, Health::kOk);
  EXPECT_EQ(pool.spinning(), 1);
}

TEST(LowGear, FailuresInTwoGroupsLeaveRoomToWakeEither) {
  TestShape shape = Tiered(12, 1, 2, "min_gear = 1\npredict = false\nmax_spinning = 10");
  shape.group_size = 6;
  TestPool pool(shape);
  pool.Pass(1s);
  for (size_t tree = 0; tree < 2; ++tree) PutTieredBlobs(pool, 15 - 5 * tree);
  const Duty duty = Must(pool->gears().Report(false)).duty;
  for (const std::vector<Slot>& slots : duty) pool.Unplug(slots[0] + 1);
  pool.Pass(2min, 10s);
  ReadBlobs(pool, 15);
  EXPECT_EQ(Must(pool->Rebuild(0s, {})).problems, std::vector<std::string>());
  EXPECT_LE(pool.most_spinning(), 10);
}

TEST(LowGear, ReplacingADiskOnDutyStopsItFirst) {
  TestPool pool(Tiered(3, 1, 2, "min_gear = 3\nmax_spinning = 3"));
  pool.Pass(1s);
  PutTieredBlobs(pool, 2);
  pool.env.AddDevice(TestPool::DiskPath(4), 64 * kMiB);
  Must(pool->disk_changer().Replace("d1", TestPool::DiskPath(4), {}));
  pool.Pass(1h, 1min);
  EXPECT_EQ(pool.most_spinning(), 3);
  EXPECT_EQ(pool.spinning(), 3);
}

TEST(LowGear, ComesBackOnceTheRebuildHasSpreadOverTheTier) {
  TestPool pool(Tiered(8, 1, 1, "min_gear = 1\npredict = false"));
  pool.Pass(1s);
  PutTieredBlobs(pool, 60);
  const ShardHomes before = HomesOf(pool);
  const DiskId lost{static_cast<uint32_t>(OnDuty(pool)[0])};
  pool.Unplug(Raw(lost) + 1);
  Must(pool->array().manager.Wake(GroupId{0}, Priority::kForeground, {}));
  Must(pool->Rebuild(0s, {}));
  std::set<DiskId> takers;
  for (const auto& [shard, disk] : HomesOf(pool)) {
    if (before.at(shard) == disk) continue;
    EXPECT_EQ(before.at(shard), lost);
    takers.insert(disk);
  }
  EXPECT_EQ(takers.size(), 3);
  pool.Pass(30min, 10s);
  EXPECT_EQ(pool.spinning(), 3);
  EXPECT_EQ(ReadBlobs(pool, 60), 0);
}

TEST(LowGear, WritesWaitInTheLogForTopGear) {
  TestPool pool(Tiered(3, 1, 2, "min_gear = 1"));
  pool.Put("file", RandomBytes(kMiB, 1));
  pool.Pass(1h, 10s);
  EXPECT_EQ(pool.spinning(), 1);
  EXPECT_EQ(pool.Report().unprotected_bytes, kMiB);
  Must(pool->gears().SetManual(ManualGear{3}));
  pool.Pass(5s);
  EXPECT_EQ(pool.Report().unprotected_bytes, 0);
}

TEST(LowGear, TheDutyRotatesDailyWithoutFailingARead) {
  TestPool pool(Tiered(6, 1, 2, "min_gear = 1\npredict = false"));
  pool.Pass(1s);
  PutTieredBlobs(pool, 4);
  std::set<Slot> served;
  for (int hours = 0; hours < 72; hours += 6) {
    pool.Pass(6h, 5min);
    pool.Pass(11min, 30s);
    EXPECT_EQ(pool.spinning(), 2);
    EXPECT_EQ(ReadBlobs(pool, 4), 0);
    for (const Slot slot : OnDuty(pool)) served.insert(slot);
  }
  EXPECT_EQ(served.size(), 6);
}

TEST(GearController, LearnsAnHourAcrossRestartsAndWritesNothingWhileIdle) {
  TestPool pool(Tiered(3, 1, 2));
  PutTieredBlobs(pool, 1);
  pool.Pass(3h + 30min, 10min);
  EXPECT_EQ(ReadBlobs(pool, 1), 3);
  pool.Reopen();
  pool.Pass(1h, 10min);
  const uint64_t commits = pool.meta().Lock()->state().sequence;
  pool.Pass(22h, 10min);
  EXPECT_EQ(pool.spinning(), 0);
  EXPECT_EQ(pool.meta().Lock()->state().sequence, commits);
  pool.Pass(1h, 1min);
  EXPECT_EQ(pool.spinning(), 1);
  EXPECT_EQ(ReadBlobs(pool, 1), 0);
}

TEST(GearController, AManualGearLastsAndKeepsToTheLimits) {
  TestShape shape = Tiered(6, 1, 2, "max_spinning = 4");
  shape.group_size = 3;
  TestPool pool(shape);
  EXPECT_TRUE(FailsWith(pool->gears().SetManual(ManualGear{2}), Code::kInvalid, "max_spinning"));
  EXPECT_TRUE(FailsWith(pool->gears().SetManual(ManualGear{4}), Code::kInvalid, "no gear 4"));
  Must(pool->gears().SetManual(ManualGear{1}));
  pool.CutPower();
  Must(pool.Open());
  pool.Pass(1s);
  EXPECT_EQ(pool.spinning(), 2);
  for (int tree = 0; tree < 2; ++tree) PutTieredBlobs(pool, 3);
  EXPECT_EQ(pool.most_spinning(), 4);
  EXPECT_EQ(ReadBlobs(pool, 3), 0);
  EXPECT_TRUE(FailsWith(TestPool()->gears().SetManual({}), Code::kInvalid, "tiered"));
}

TEST(TieredDisks, ANewOneTakesItsShareOfItsTierAndNothingElseMoves) {
  constexpr size_t kBlobs = 160;
  TestPool pool(Tiered(6, 1, 1));
  PutTieredBlobs(pool, kBlobs);
  const ShardHomes before = HomesOf(pool);
  pool.env.AddDevice(TestPool::DiskPath(7), 64 * kMiB);
  Must(pool->disk_changer().Add(TestPool::DiskPath(7), {}));
  const ShardHomes after = HomesOf(pool);
  size_t moved = 0;
  for (const auto& [shard, disk] : after) {
    if (before.at(shard) == disk) continue;
    EXPECT_EQ(disk, DiskId{6});
    ++moved;
  }
  RecordProperty("moved", std::to_string(moved));
  EXPECT_NEAR(static_cast<double>(moved), kBlobs / 4.0, 13);
  EXPECT_EQ(pool.Shards(7).size(), moved);
  EXPECT_EQ(Must(pool->Restripe({})), 0);

  Must(pool->retirer().RetireDisk("d7", {}));
  EXPECT_EQ(HomesOf(pool), before);
  EXPECT_TRUE(Must(pool->Scrub({100}, {})).all_well());
  pool.ExpectSoundCatalog();
}

TEST(TieredDisks, AReplacementGetsTheOldDisksShardsAndATiersLastDiskStays) {
  TestPool pool(Tiered(5, 2, 1));
  PutTieredBlobs(pool, 20);
  ShardHomes expected = HomesOf(pool);
  for (auto& entry : expected) entry.second = entry.second == DiskId{0} ? DiskId{5} : entry.second;
  pool.env.AddDevice(TestPool::DiskPath(6), 64 * kMiB);
  pool.Unplug(1);
  Must(pool->disk_changer().Replace("d1", TestPool::DiskPath(6), {}));
  EXPECT_EQ(HomesOf(pool), expected);
  ASSERT_EQ(TierOf(pool, DiskId{2}), 2);
  EXPECT_TRUE(FailsWith(pool->retirer().RetireDisk("d3", {}), Code::kNoSpace, "disk replace d3"));
}

TEST(TieredDisks, TheLayoutCannotChangeAfterInit) {
  TestPool pool(Tiered(6, 4, 2));
  pool.Close();
  pool.EditConfig("data = 4", "data = 3");
  EXPECT_TRUE(FailsWith(pool.Open(), Code::kInvalid, "data = 4"));
  TestPool plain;
  plain.Close();
  plain.EditConfig("data = 4", "data = 4\nlayout = 'tiered'");
  EXPECT_TRUE(FailsWith(plain.Open(), Code::kInvalid, "\"capacity\""));
}

}  // namespace
}  // namespace archivefs
