// Service with disks that are missing, failing, swapped or foreign, and with a mirror gone.
#include <gtest/gtest.h>

#include <cerrno>

#include "pool/disks/losses.h"
#include "pool/maintenance/destage.h"
#include "pool/maintenance/rebuild.h"
#include "pool/ondisk/disk_store.h"
#include "pool/scrub/scrub.h"
#include "support/faults.h"
#include "test_pool.h"

namespace archivefs {
namespace {

Blob BlobOfFile(TestPool& pool, const std::string& path) {
  const InodeId file = pool.Find(path);
  const MetaStore::ReadTxn catalog = pool.meta().Lock();
  return Must(catalog->blobs.Get(Must(catalog->extents.Within(file, kWholeFile)).at(0).blob));
}

TEST(Degraded, ReadsSucceedWithParityDisksMissingAndGiveEioPastThat) {
  TestPool pool;
  const std::string contents = RandomBytes(3 * kMiB, 1);
  pool.Put("dir/file", contents);
  pool.MakeCold();
  pool.Unplug(1);
  pool.Unplug(4);
  EXPECT_TRUE(Must(pool.Get("dir/file")) == contents);
  EXPECT_EQ(pool.Report().health, Health::kDegraded);
  EXPECT_EQ(pool.Report().disks[0].health, DiskHealth::kMissing);

  pool.MakeCold();
  pool.Unplug(5);
  EXPECT_EQ(ErrnoOf(pool.Get("dir/file")), EIO);
  EXPECT_EQ(pool.Report().health, Health::kLost);
  EXPECT_EQ(Must(pool->Check({})).lost.files.at(0).path, "/dir/file");

  for (const size_t disk : {1U, 4U, 5U}) pool.Replug(disk);
  EXPECT_TRUE(Must(pool.Get("dir/file")) == contents);
  EXPECT_EQ(pool.Report().health, Health::kOk);
}

TEST(Degraded, OnlyFilesThatCannotBeReadAreListedAsLost) {
  TestPool pool;
  for (uint64_t i = 0; i < 30; ++i) pool.Put(std::to_string(i), RandomBytes(40'000, i));
  pool.MakeCold();
  for (const size_t disk : {1U, 2U, 3U}) pool.Unplug(disk);
  std::set<std::string> unreadable;
  for (uint64_t i = 0; i < 30; ++i) {
    const Result<std::string> bytes = pool.Get(std::to_string(i));
    if (!bytes) unreadable.insert(fmt::format("/{}", i));
    EXPECT_TRUE(!bytes || *bytes == RandomBytes(40'000, i));
  }
  std::set<std::string> listed;
  for (const LostFile& file : Must(FindLostFiles(pool.meta(), 100)).files) listed.insert(file.path);
  EXPECT_EQ(listed, unreadable);
  EXPECT_GT(listed.size(), 0);
  EXPECT_LT(listed.size(), 30);
  EXPECT_TRUE(Must(FindLostFiles(pool.meta(), 1)).more);
}

TEST(Degraded, NewDataKeepsFullParityOnANarrowerStripe) {
  TestPool pool;
  pool.Unplug(2);
  pool.Put("file", RandomBytes(kMiB, 1));
  pool.MakeCold();
  EXPECT_EQ(BlobOfFile(pool, "file").data, 3);
  EXPECT_THAT(pool.env.Files(TestPool::DiskPath(2)), testing::IsEmpty());
  pool.Unplug(1);
  pool.Unplug(6);
  EXPECT_TRUE(Must(pool.Get("file")) == RandomBytes(kMiB, 1));
}

TEST(Degraded, AFailedWriteGoesAroundTheDiskAndLeavesNoShards) {
  for (const auto op : {FakeEnv::Op::kWrite, FakeEnv::Op::kSync, FakeEnv::Op::kSyncDirectory}) {
    TestPool pool;
    pool.Put("file", RandomBytes(kMiB, 1));
    pool.SetFault(FailUnder(HomeOn(TestPool::DiskPath(3)) / "", op));
    pool.MakeCold();
    EXPECT_EQ(pool.Report().disks[2].health, DiskHealth::kFailed);
    EXPECT_EQ(pool.Shards(1).size(), 1);
    EXPECT_TRUE(Must(pool.Get("file")) == RandomBytes(kMiB, 1));

    pool.SetFault(nullptr);
    pool.Pass(1min);
    Must(pool->Rebuild(0s, {}));
    EXPECT_EQ(pool.Report().health, Health::kOk);
    EXPECT_THAT(pool.Shards(3), testing::IsEmpty());
    pool.ExpectSoundCatalog();
  }
}

TEST(Degraded, DamageThatAReadMeetsIsRepairedByItself) {
  TestPool pool;
  pool.Put("file", RandomBytes(kMiB, 1));
  pool.Flush();
  const BlobId blob = BlobOfFile(pool, "file").id;
  const DiskId holder = Must(pool.meta().Lock()->shards.Of(blob))[0].disk;
  const Path shard = pool.Shards(Raw(holder) + 1).at(0);
  const std::string sound = Must(ReadFile(pool.env, shard, kMiB));
  pool.MakeCold();
  pool.env.FlipBit(shard, 10'000);
  EXPECT_TRUE(Must(pool.Get("file")) == RandomBytes(kMiB, 1));
  EXPECT_EQ(pool.Report().health, Health::kDegraded);
  pool.Pass(5s);
  EXPECT_EQ(pool.Report().health, Health::kOk);
  EXPECT_TRUE(Must(ReadFile(pool.env, shard, kMiB)) == sound);
}

TEST(Degraded, DisksThatSwapPathsAreRecognised) {
  TestPool pool({.disks = 12});
  pool.Put("a", RandomBytes(kMiB, 1));
  pool.MakeCold();
  pool.Put("b", RandomBytes(kMiB, 2));
  pool.MakeCold();
  pool.Close();
  // Each moves on by four places, so some stay in their group's slots and some do not.
  for (size_t disk = 1; disk <= 12; ++disk) pool.Unplug(disk);
  for (size_t disk = 1; disk <= 12; ++disk) {
    pool.env.RenameTree(fmt::format("/unplugged/{}", disk),
                        TestPool::DiskPath((disk + 3) % 12 + 1));
  }
  for (int mount = 0; mount < 2; ++mount) {
    Must(pool.Open());
    EXPECT_TRUE(Must(pool.Get("a")) == RandomBytes(kMiB, 1));
    EXPECT_TRUE(Must(pool.Get("b")) == RandomBytes(kMiB, 2));
    EXPECT_TRUE(Must(pool->Scrub({100}, {})).all_well());
    EXPECT_EQ(pool.Report().disks[0].path, TestPool::DiskPath(5));
    pool.MakeCold();
    pool.Close();
  }
}

TEST(Degraded, AForeignDiskIsRefusedAndLeftAlone) {
  TestPool pool;
  pool.Put("file", "data");
  Must(pool->array().manager.Wake(GroupId{0}, Priority::kForeground, {}));
  pool.Unplug(1);
  Must(DiskStore(pool.env, TestPool::DiskPath(1))
           .Claim({PoolId::Random(), DiskId{0}, GroupId{0}, "d1"}));
  const uint64_t writes = pool.env.MutatingCalls(TestPool::DiskPath(1));
  pool.Flush();
  Must(pool->Scrub({100}, {}));
  EXPECT_EQ(pool.env.MutatingCalls(TestPool::DiskPath(1)), writes);
  EXPECT_THAT(pool.Report().problems.at(0).what, testing::HasSubstr("another pool"));
}

TEST(Degraded, ADiskThatReturnsLosesItsDeletedShardsAndIsUsedAgain) {
  TestPool pool;
  pool.Put("deleted", RandomBytes(kMiB, 1));
  pool.MakeCold();
  pool.Unplug(1);
  pool.Delete("deleted");
  pool.MakeCold();
  pool.Replug(1);
  pool.Put("new", RandomBytes(kMiB, 2));
  pool.Flush();
  EXPECT_EQ(BlobOfFile(pool, "new").data, 4);
  EXPECT_EQ(pool.Shards(1).size(), 1);
  EXPECT_EQ(pool.Report().health, Health::kOk);
}

TEST(Degraded, AShortAbsenceStartsNoRebuildAndALongOneDoes) {
  TestPool pool({.disks = 7, .group_size = 7});
  pool.Put("file", RandomBytes(8 * kMiB, 1));
  pool.MakeCold();
  pool.Unplug(1);
  Must(pool.Get("file"));
  const uint64_t before = pool.ShardBytes();
  pool.Pass(11h, 10min);
  EXPECT_EQ(pool.ShardBytes(), before);
  pool.Pass(2h, 10min);
  EXPECT_GT(pool.ShardBytes(), before);
  pool.MakeCold();
  pool.Unplug(2);
  pool.Unplug(3);
  EXPECT_TRUE(Must(pool.Get("file")) == RandomBytes(8 * kMiB, 1));
}

TEST(Degraded, WhenAMirrorFailsServiceGoesOnAndTheLogIsDestagedAtOnce) {
  for (const char* failing : {"/cache1", "/cache2"}) {
    TestPool pool({.caches = 2});
    pool.Put("before", "one");
    Must(pool.meta().Commit());
    pool.SetFault([&](FakeEnv::Op op, const Path& path) {
      const bool on_a_file =
          op == FakeEnv::Op::kRead || op == FakeEnv::Op::kWrite || op == FakeEnv::Op::kSync;
      return on_a_file ? FailUnder(failing)(op, path) : std::nullopt;
    });
    pool.Put("after", "two");
    Must(pool.meta().Commit());
    pool.Pass(2s);
    EXPECT_EQ(pool.Report().unprotected_bytes, 0);
    EXPECT_EQ(pool.Report().health, Health::kDegraded);
    EXPECT_EQ(Must(pool.Get("before")), "one");

    // It returns stale, and must not be believed.
    pool.Put("later", "three");
    pool.Close();
    pool.SetFault(nullptr);
    Must(pool.Open());
    EXPECT_EQ(Must(pool.Get("later")), "three");
    EXPECT_EQ(pool.Report().health, Health::kOk);
  }
}

TEST(Degraded, AFailedReadOfTheLogLeavesTheSoundBlocksToBeDestaged) {
  TestPool pool;
  const std::string contents = RandomBytes(kMiB, 1);
  const InodeId file = pool.Put("file", contents);
  pool.env.FlipBit(pool.env.Files("/cache1/blobs").at(0), 600'000);
  EXPECT_EQ(ErrnoOf(pool.Get("file")), EIO);
  EXPECT_EQ(pool.Report().lost.files.at(0).lost_bytes, kBlockSize);
  EXPECT_FALSE(pool->destager().Destage(DestageScope::kAll, {}));
  EXPECT_EQ(pool.Report().unprotected_bytes, kBlockSize);
  EXPECT_TRUE(Must(pool.Read(file, 0, 400'000)) == contents.substr(0, 400'000));
}

TEST(Degraded, OneFlushSavesAnOpenBlobWhoseDamageHasPassed) {
  TestPool pool;
  const std::string contents = RandomBytes(kMiB, 1);
  pool.Put("file", contents);
  const Path blob = pool.env.Files("/cache1/blobs").at(0);
  pool.env.FlipBit(blob, 600'000);
  EXPECT_EQ(ErrnoOf(pool.Get("file")), EIO);
  pool.env.FlipBit(blob, 600'000);
  pool.MakeCold();
  EXPECT_EQ(pool.Report().health, Health::kOk);
  EXPECT_TRUE(Must(pool.Get("file")) == contents);
}

TEST(Degraded, DamageInTheLogCostsOnlyTheDamagedBlock) {
  TestPool pool;
  const std::string contents = RandomBytes(kMiB, 1);
  const InodeId file = pool.Put("file", contents);
  pool.Reopen();
  pool.env.FlipBit(pool.env.Files("/cache1/blobs").at(0), 600'000);
  EXPECT_TRUE(FailsWith(pool->Flush({}), Code::kCorrupt, "lists as lost"));
  pool->store().EvictAll();
  EXPECT_EQ(ErrnoOf(pool.Get("file")), EIO);
  EXPECT_TRUE(Must(pool.Read(file, 0, 400'000)) == contents.substr(0, 400'000));
  const PoolStatus status = pool.Report();
  EXPECT_EQ(status.health, Health::kLost);
  EXPECT_EQ(status.lost.files.at(0).lost_bytes, kBlockSize);

  pool.Pass(1h, 1min);
  const uint64_t starts = pool.starts();
  pool.Pass(24h, 10min);
  EXPECT_EQ(pool.starts(), starts);
  pool.Delete("file");
  pool.Flush();
  EXPECT_EQ(pool.Report().health, Health::kOk);
}

}  // namespace
}  // namespace archivefs
