// Moving a group's data to the others, and taking the group out of the pool.
#include <gtest/gtest.h>

#include "pool/posix/contents.h"
#include "pool/recovery/extract.h"
#include "pool/txn/snapshots.h"
#include "shelves.h"

namespace archivefs {
namespace {

using testing::HasSubstr;
using testing::IsEmpty;

RetireReport MustRetire(Archive& pool, GroupId group, const OpContext& op = {}) {
  RetireReport report = Must(pool->retirer().RetireGroup(group, op));
  EXPECT_THAT(report.problems, IsEmpty());
  EXPECT_TRUE(pool.IsGone(group));
  return report;
}

void ExpectRefusal(Archive& pool, GroupId group, Code code, const std::string& text) {
  const std::string config = pool.config().text;
  const uint64_t sequence = pool.meta().Lock()->state().important_sequence;
  EXPECT_TRUE(FailsWith(pool->retirer().RetireGroup(group, {}), code, text));
  Must(pool.meta().Commit());
  EXPECT_EQ(pool.meta().Lock()->state().important_sequence, sequence);
  EXPECT_EQ(pool.config().text, config);
}

TEST(GroupRetire, KeepsContentsInodesTimesAndSnapshots) {
  Archive pool(Shelves());
  pool.Store(kOld, "dir/big", 3 * kMiB + 7);
  pool.Store(kOld, "deleted", 300'000);
  pool.Store(kNew, "other", 100'000);
  Must(CreateSnapshot(pool.meta(), "before"));
  pool.files[".archivefs/snapshots/before/deleted"] = pool.files["deleted"];
  pool.Remove("deleted");
  pool.MakeCold();
  const InodeId id = pool.Find("dir/big");
  const Inode before = Must(pool.meta().Lock()->inodes.Get(id));
  const uint64_t total = pool.Report().space.total;
  pool.clock.Advance(1h);

  const RetireReport report = MustRetire(pool, kOld);
  EXPECT_EQ(report.moved_bytes, 3 * kMiB + 7 + 300'000);
  EXPECT_EQ(report.removed.size(), 3);
  EXPECT_EQ(pool.config().disks.size(), 3);
  EXPECT_EQ(pool.most_spinning(), 3);
  EXPECT_EQ(pool.Problems(), "");
  EXPECT_EQ(pool.Report().groups.size(), 1);
  EXPECT_NEAR(static_cast<double>(pool.Report().space.total) / static_cast<double>(total), 0.5,
              0.01);
  EXPECT_EQ(pool.Find("dir/big"), id);
  const Inode after = Must(pool.meta().Lock()->inodes.Get(id));
  EXPECT_TRUE(Inode::Columns(before) == Inode::Columns(after));
  for (const size_t disk : pool.DisksOf(kOld))
    EXPECT_THAT(pool.env.Files(TestPool::DiskPath(disk)), IsEmpty());
  EXPECT_THAT(MustRetire(pool, kOld).removed, IsEmpty());

  const uint64_t blob_size = pool->array().space.blob_size();
  pool.Reopen();
  EXPECT_EQ(pool->array().space.blob_size(), blob_size);
  pool.ExpectSound();
  Must(pool->CompactAll({}));
  Must(pool->Restripe({}));
  EXPECT_THAT(Must(pool->Rebuild(0s, {})).problems, IsEmpty());
  pool.MakeCold();
  const uint64_t starts = pool.starts();
  pool.Pass(72h, 1h);
  EXPECT_EQ(pool.starts(), starts);
  pool.Unplug(pool.DisksOf(kNew)[0]);
  pool.LoseCacheAndRecover();
  pool.ExpectFiles();
}

TEST(GroupRetire, WakesEachSideOnceForTwoThirdsOfTheCache) {
  Archive pool(Shelves());
  pool.Store(kOld, "big", 30 * kMiB);
  Must(pool->array().manager.ProveCatalogCurrent({}));
  pool.MakeCold();
  const uint64_t starts = pool.starts();
  MustRetire(pool, kOld);
  // Three batches take six wakes. Two more wipe the old disks, and record that on the new ones.
  EXPECT_EQ((pool.starts() - starts) / 3, 8);
  EXPECT_EQ(pool->store().usage().pinned, 0);
  pool.ExpectSound();
}

TEST(GroupRetire, EachGroupThatStaysIsEnoughToRecoverOrExtractFrom) {
  Archive pool(Shelves(3));
  pool.Store(GroupId{2}, "third", 1000);
  pool.Store(kOld, "moved", kMiB);
  MustRetire(pool, kOld);
  for (const DiskGroup& group : pool.meta().Lock()->disks.PresentGroups()) {
    EXPECT_NE(group.backup_first, 0);
    EXPECT_GE(group.backup_sequence, pool.meta().Lock()->state().important_sequence);
  }
  pool.MakeCold();
  pool.Close();
  const ScratchDirectory scratch;
  const ExtractReport report =
      Must(Extract({.to = scratch.path() / "out", .config = pool.config()}, {}, pool.platform()));
  EXPECT_THAT(report.missing_disks, IsEmpty());
  EXPECT_TRUE(Must(ReadFile(Env::Posix(), scratch.path() / "out/moved", kGiB)) ==
              pool.files["moved"]);
}

TEST(GroupRetire, SpreadsOverGroupsAndCompactsThemForRoom) {
  Archive pool(Shelves(3, 8 * kMiB));
  const uint64_t share = pool.Report().space.total / 3;
  pool.Store(kOld, "moved", share * 9 / 10);
  pool.Store(GroupId{2}, "third", share / 2);
  pool.Store(kNew, "sparse", share * 9 / 10);
  // Every blob of this file loses three quarters of its bytes.
  const InodeId sparse = pool.Find("sparse");
  for (uint64_t at = 0; at + 128 * kKiB <= pool.files["sparse"].size(); at += 128 * kKiB) {
    Must(ZeroRange(pool.meta(), sparse, {at, 96 * kKiB}, true));
    pool.files["sparse"].replace(at, 96 * kKiB, 96 * kKiB, '\0');
  }
  MustRetire(pool, kOld);
  pool.ExpectSound();
}

TEST(GroupRetire, RefusesWithoutAWakeOrATrace) {
  Archive pool(Shelves(2, 8 * kMiB));
  const uint64_t share = pool.Report().space.total / 2;
  pool.Store(kOld, "a", share * 6 / 10);
  pool.Store(kNew, "b", share * 6 / 10);
  const uint64_t starts = pool.starts();
  ExpectRefusal(pool, kOld, Code::kNoSpace, "Add a disk");
  ExpectRefusal(pool, GroupId{2}, Code::kInvalid, "no group 2");
  EXPECT_EQ(pool.starts(), starts);
  pool.Remove("b");
  MustRetire(pool, kOld);
  ExpectRefusal(pool, kNew, Code::kInvalid, "last group");
  pool.ExpectSound();
}

TEST(GroupRetire, ShowsInStatusKeepsRoomBackAndResumesByItself) {
  Archive pool(Shelves(2, 8 * kMiB));
  const uint64_t share = pool.Report().space.total / 2;
  pool.Store(kOld, "moved", share / 2);
  std::stop_source stop;
  OpContext op = WhileMoving(2, [&] { stop.request_stop(); });
  op.stop = stop.get_token();
  EXPECT_TRUE(FailsWith(pool->retirer().RetireGroup(kOld, op), Code::kCancelled));
  pool.Reopen();
  EXPECT_THAT(pool.Problems(), HasSubstr("group 0 is retiring"));
  EXPECT_EQ(pool.Report().health, Health::kOk);
  EXPECT_LE(pool.Report().space.available, share / 2);
  pool.files["new"] = RandomBytes(pool.Report().space.available * 9 / 10, 99);
  pool.Put("new", pool.files["new"]);
  pool.Pass(10s);
  EXPECT_TRUE(pool.IsGone(kOld));
  pool.Flush();
  pool.ExpectSound();
}

TEST(GroupRetire, AFlushGoesToAGroupThatStays) {
  Archive pool(Shelves());
  pool.Store(kOld, "moved", kMiB);
  std::stop_source stop;
  OpContext op = WhileMoving(1, [&] { stop.request_stop(); });
  op.stop = stop.get_token();
  EXPECT_FALSE(pool->retirer().RetireGroup(kOld, op));
  pool.Create("empty");
  pool.files["empty"];
  pool.Flush();
  pool.LoseCacheAndRecover();
  pool.ExpectFiles();
}

TEST(GroupRetire, FilesMayChangeWhileTheyMove) {
  for (int step = 1; step <= 8; ++step) {
    Archive pool(Shelves());
    pool.Store(kOld, "changed", 3 * kMiB);
    pool.Store(kOld, "deleted", kMiB);
    MustRetire(pool, kOld, WhileMoving(step, [&] {
                 Must(pool.Write(pool.Find("changed"), 2 * kMiB - 2, "later"));
                 pool.files["changed"].replace(2 * kMiB - 2, 5, "later");
                 pool.Remove("deleted");
                 Must(pool.meta().Commit());
               }));
    pool.ExpectSound();
  }
}

TEST(GroupRetire, GoesThroughMemoryIfTheCacheHasNoRoom) {
  Archive pool(Shelves());
  pool.Store(kOld, "moved", 5 * kMiB);
  // The read cache takes nothing on a disk with less than 64 MiB free.
  const uint64_t free = Must(pool.env.Space("/cache1")).available;
  Must(Must(pool.env.Open("/cache1/other", OpenMode::kReplace))->Allocate(free - 32 * kMiB));
  MustRetire(pool, kOld, WhileMoving(6, [&] { EXPECT_EQ(pool->store().usage().cached, 0); }));
  pool.ExpectSound();
}

TEST(GroupRetire, ReadsAgainWhatTheCacheHasDropped) {
  Archive pool(Shelves());
  pool.Store(kOld, "moved", 3 * kMiB);
  MustRetire(pool, kOld, WhileMoving(4, [&] {
               for (const BlobId blob : pool->store().Cached()) pool->store().EvictPinned(blob);
             }));
  pool.ExpectSound();
}

TEST(GroupRetire, PinnedDataStaysInTheCache) {
  Archive pool(Shelves());
  pool.Store(kOld, "pinned", 10 * kMiB);
  pool.Store(kOld, "cold", 6 * kMiB);
  const InodeId pinned = pool.Find("pinned");
  Must(pool->pins().Add({&pinned, 1}, {}));
  MustRetire(pool, kOld);
  pool.MakeCold();
  EXPECT_TRUE(Must(pool.Get("pinned")) == pool.files["pinned"]);
  EXPECT_EQ(pool.spinning(), 0);
  pool.ExpectSound();
}

TEST(GroupRetire, ADegradedGroupsDataGetsItsParityBack) {
  Archive pool(Shelves());
  pool.Store(kOld, "moved", 3 * kMiB);
  const size_t absent = pool.DisksOf(kOld)[1];
  pool.Unplug(absent);
  MustRetire(pool, kOld);
  EXPECT_EQ(pool.Report().failures_survivable, 1);
  // The disk still has its label and its old backups.
  pool.Replug(absent);
  pool.LoseCacheAndRecover();
  pool.ExpectSound();
}

TEST(GroupRetire, MovesWhatIsLeftOfADamagedFileAndNamesIt) {
  Archive pool(Shelves());
  pool.Store(kOld, "damaged", 700'000);
  for (const size_t disk : pool.DisksOf(kOld)) pool.env.FlipBit(pool.Shards(disk).at(0), 20'000);
  pool.Store(kOld, "sound", kMiB);
  const RetireReport report = Must(pool->retirer().RetireGroup(kOld, {}));
  EXPECT_EQ(report.unfinished_blobs, 1);
  EXPECT_THAT(report.problems, disaster::Mentions("/damaged"));
  EXPECT_TRUE(Must(pool.Read(pool.Find("damaged"), 600'000, 100'000)) ==
              pool.files["damaged"].substr(600'000));
  EXPECT_FALSE(pool.Get("damaged"));
  pool.Remove("damaged");
  MustRetire(pool, kOld);
  pool.ExpectSound();
}

TEST(GroupRetire, ADeadGroupLeavesOnceNothingNeedsIt) {
  Archive pool(Shelves());
  pool.Store(kOld, "lost", kMiB);
  pool.Store(kNew, "kept", kMiB);
  Must(CreateSnapshot(pool.meta(), "monday"));
  pool.MakeCold();
  for (const size_t disk : pool.DisksOf(kOld)) pool.Unplug(disk);
  pool.Reopen();
  ExpectRefusal(pool, kOld, Code::kUnavailable, "\"/lost\"");
  EXPECT_THAT(pool.Problems(), HasSubstr("group retire 0"));
  pool.Remove("lost");
  pool.Flush();
  ExpectRefusal(pool, kOld, Code::kUnavailable, "snapshot delete` on \"monday\"");
  Must(DeleteSnapshot(pool.meta(), "monday"));
  Must(PurgeHistory(pool.meta()));
  MustRetire(pool, kOld);
  EXPECT_EQ(pool.Problems(), "");
  EXPECT_LT(pool.Report().space.total, 128 * kMiB);
  pool.Reopen();
  Must(pool->array().manager.ProveCatalogCurrent({}));
  pool.ExpectSound();
}

TEST(GroupRetire, TwoDeadGroupsDoNotWaitForEachOther) {
  Archive pool(Shelves(3));
  pool.Store(GroupId{2}, "kept", 1000);
  for (const GroupId group : {kOld, kNew}) {
    for (const size_t disk : pool.DisksOf(group)) pool.Unplug(disk);
  }
  pool.Reopen();
  MustRetire(pool, kOld);
  MustRetire(pool, kNew);
  pool.ExpectSound();
}

TEST(GroupRetire, RescuesWhatTheCacheHasOfADeadGroup) {
  Archive pool(Shelves());
  pool.Store(kOld, "cached", kMiB);
  Must(pool.Get("cached"));
  Must(pool->spin().SleepNow({}));
  for (const size_t disk : pool.DisksOf(kOld)) pool.Unplug(disk);
  MustRetire(pool, kOld);
  pool.ExpectSound();
}

TEST(GroupRetire, WorksInATieredPoolThatIsInGear) {
  Archive pool({.disks = 12,
                .data = 2,
                .parity = 1,
                .pool_keys = "layout = 'tiered'",
                .power_keys = "min_gear = 2"});
  pool.Store(kOld, "moved", 2 * kMiB);
  pool.Pass(2s);
  MustRetire(pool, kOld);
  pool.Pass(1h, 1min);
  EXPECT_EQ(pool.spinning(), 4);
  pool.Reopen();
  pool.Pass(2s);
  pool.ExpectSound();
}

}  // namespace
}  // namespace archivefs
