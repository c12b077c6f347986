// When the log is destaged, where it goes, and what wakes a disk.
#include <gtest/gtest.h>

#include "pool/io/where.h"
#include "pool/maintenance/destage.h"
#include "pool/posix/attributes.h"
#include "pool/posix/contents.h"
#include "pool/posix/rename.h"
#include "test_pool.h"

namespace archivefs {
namespace {

const TestShape kThreeGroups{.disks = 18, .power_keys = "max_spinning = 6"};

TEST(Destage, BytesComeBackFromTheDisksAfterAReopen) {
  TestPool pool;
  const std::string large = RandomBytes(5 * kMiB + 123, 1);
  pool.Put("a/large", large);
  pool.Put("a/small", "hello");
  EXPECT_EQ(pool.Report().unprotected_bytes, large.size() + 5);
  pool.MakeCold();
  EXPECT_EQ(pool.Report().unprotected_bytes, 0);
  EXPECT_FALSE(pool.Report().unprotected_since);
  pool.Reopen();
  EXPECT_EQ(pool->store().usage().cached, 0);
  EXPECT_TRUE(Must(pool.Get("a/large")) == large);
  EXPECT_EQ(Must(pool.Get("a/small")), "hello");
  EXPECT_LT(pool.ShardBytes(), large.size() * 155 / 100);
  pool.ExpectSoundCatalog();
}

TEST(Destage, OnlyFileContentsWakeADisk) {
  TestPool pool;
  const InodeId file = pool.Put("file", RandomBytes(kMiB, 1));
  pool.Put("doomed", "x");
  pool.MakeCold();
  const uint64_t starts = pool.starts();
  const uint64_t calls = pool.env.Calls("/disks");
  pool.Reopen();
  Must(pool.Write(file, 10, "overwrite"));
  Must(pool.Write(file, kMiB, "append"));
  Must(SetAttributes(pool.meta(), file, {.mode = 0600}));
  Must(CopyRange(pool.meta(), file, {0, kMiB}, pool.Create("copy"), 0));
  Must(Rename(pool.meta(), kRootInode, "file", kRootInode, "renamed"));
  pool.Delete("doomed");
  EXPECT_EQ(Must(pool->Where(file, {})).wakes.size(), 6);
  EXPECT_EQ(pool.Report().health, Health::kOk);
  pool.Pass(5h, 1min);
  EXPECT_EQ(pool.starts(), starts);
  EXPECT_EQ(pool.env.Calls("/disks"), calls);
}

TEST(Destage, AnIdlePoolWritesNothing) {
  TestPool pool;
  pool.Put("file", "data");
  pool.MakeCold();
  pool.Pass(10s);
  const uint64_t writes = pool.env.MutatingCalls();
  pool.Pass(72h, 10min);
  EXPECT_EQ(pool.env.MutatingCalls(), writes);
}

TEST(Destage, AFlushWithNothingToDoWakesNothing) {
  TestPool pool;
  pool.Put("file", "data");
  pool.MakeCold();
  pool.Reopen();
  pool.Flush();
  EXPECT_EQ(pool.spinning(), 0);
}

TEST(Destage, FlushAfterBoundsTheWaitOfDataAndOfNames) {
  TestPool pool({.pool_keys = "flush_after = '1h'"});
  pool.Put("file", "data");
  pool.Pass(59min, 1min);
  EXPECT_EQ(pool.Report().unprotected_bytes, 4);
  EXPECT_EQ(pool.spinning(), 0);
  pool.Pass(2min, 1min);
  EXPECT_EQ(pool.Report().unprotected_bytes, 0);

  pool.Pass(1h, 1min);
  Must(Rename(pool.meta(), kRootInode, "file", kRootInode, "renamed"));
  pool.Pass(59min, 1min);
  EXPECT_TRUE(pool.Report().unprotected_since);
  pool.Pass(3min, 1min);
  EXPECT_FALSE(pool.Report().unprotected_since);
}

TEST(Destage, TheHighWaterMarkStartsIt) {
  TestPool pool;
  pool.Put("below", RandomBytes(7 * kMiB, 1));
  pool.Pass(5s);
  EXPECT_EQ(pool.spinning(), 0);
  pool.Put("above", RandomBytes(2 * kMiB, 2));
  pool.Pass(5s);
  EXPECT_LT(pool.Report().unprotected_bytes, 2 * kMiB);
}

TEST(Destage, AGroupThatIsAwakeAnywayTakesAnAmountThatIsWorthIt) {
  TestPool pool;
  pool.Put("old", "cold");
  pool.MakeCold();
  pool.Put("little", "x");
  pool.Pass(1min);
  Must(pool.Get("old"));
  pool.Pass(1min);
  EXPECT_EQ(pool.Report().unprotected_bytes, 1);

  const uint64_t starts = pool.starts();
  pool.Put("much", RandomBytes(kMiB, 1));
  pool.Pass(1min);
  EXPECT_EQ(pool.Report().unprotected_bytes, 0);
  EXPECT_EQ(pool.starts(), starts);
  pool.Pass(10min);
  EXPECT_EQ(pool.spinning(), 0);
}

TEST(Destage, ATreeStaysWithOneGroupAndTheNextGoesToAnother) {
  TestPool pool(kThreeGroups);
  for (const std::string tree : {"a", "b"}) {
    for (uint64_t i = 0; i < 10; ++i) {
      pool.Put(fmt::format("{}/{}", tree, i), RandomBytes(3 * kMiB, i));
      pool.Pass(3s);
      Must(pool->spin().SleepNow({}));
    }
    pool.MakeCold();
  }
  const std::vector<GroupId> a = Must(pool->Where(pool.Find("a"), {})).groups;
  const std::vector<GroupId> b = Must(pool->Where(pool.Find("b"), {})).groups;
  EXPECT_EQ(a.size(), 1);
  EXPECT_EQ(b.size(), 1);
  EXPECT_NE(a, b);
  EXPECT_EQ(pool.most_spinning(), 6);
}

TEST(Destage, AReadThatSpansGroupsEndsEvenWithNoRoomInTheCache) {
  TestPool pool(kThreeGroups);
  const InodeId file = pool.Put("file", "first ");
  pool.MakeCold();
  Must(pool.Write(file, 6, "second"));
  pool.MakeCold();
  ASSERT_EQ(Must(pool->Where(file, {})).groups.size(), 2);
  pool.SetFault([](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
    if (op != FakeEnv::Op::kWrite || !path.string().starts_with("/cache1/blobs")) return {};
    return Error{Code::kNoSpace, "full"};
  });
  EXPECT_EQ(Must(pool.Get("file")), "first second");
  EXPECT_EQ(pool.most_spinning(), 6);
}

TEST(Destage, DataThatDiesInTheLogNeverReachesADisk) {
  TestPool pool;
  pool.Put("keep", RandomBytes(50'000, 1));
  pool.Put("secret", std::string(50'000, 'S'));
  const InodeId changed = pool.Put("changed", std::string(50'000, 'S'));
  Must(pool.Write(changed, 0, RandomBytes(50'000, 2)));
  pool.Delete("secret");
  pool.Flush();
  for (size_t disk = 1; disk <= 6; ++disk) {
    ASSERT_EQ(pool.Shards(disk).size(), 1);
    const std::string shard = Must(ReadFile(pool.env, pool.Shards(disk)[0], kMiB));
    EXPECT_EQ(shard.find("SSSSSSSS"), std::string::npos);
  }
  // What was rewritten on the way is still in the cache.
  Must(pool->spin().SleepNow({}));
  EXPECT_TRUE(Must(pool.Get("changed")) == RandomBytes(50'000, 2));
  EXPECT_EQ(pool.spinning(), 0);
  pool.ExpectSoundCatalog();
}

TEST(Destage, ItChangesNoInodeNumberOrTime) {
  TestPool pool;
  const InodeId file = pool.Put("file", RandomBytes(100'000, 1));
  pool.Put("dead", "x");
  pool.Delete("dead");
  const Inode before = Must(GetAttributes(pool.meta(), file));
  pool.Pass(1min);
  pool.MakeCold();
  Must(pool.Get("file"));
  const Inode after = Must(GetAttributes(pool.meta(), pool.Find("file")));
  EXPECT_TRUE(Inode::Columns(before) == Inode::Columns(after));
}

TEST(Destage, ParallelLargeFilesDoNotInterleave) {
  TestPool pool;
  const std::string chunk = RandomBytes(256 * kKiB, 1);
  const InodeId a = pool.Create("a");
  const InodeId b = pool.Create("b");
  for (uint64_t i = 0; i < 4; ++i) {
    for (const InodeId file : {a, b}) Must(pool.Write(file, i * chunk.size(), chunk));
  }
  EXPECT_EQ(Must(pool.meta().Lock()->extents.Within(a, kWholeFile)).size(), 1);
  EXPECT_EQ(Must(pool.meta().Lock()->extents.Within(b, kWholeFile)).size(), 1);
}

TEST(Destage, BlobsScaleDownForASmallCacheOrSmallDisks) {
  EXPECT_EQ(TestPool({.disk_size = 512 * kGiB, .cache_size = 8 * kGiB})->array().space.blob_size(),
            256 * kMiB);
  EXPECT_EQ(TestPool({.disk_size = 512 * kGiB, .cache_size = 64 * kMiB})->array().space.blob_size(),
            8 * kMiB);
  EXPECT_LE(TestPool({.disk_size = 64 * kMiB, .cache_size = 8 * kGiB})->array().space.blob_size(),
            2 * kMiB);
}

}  // namespace
}  // namespace archivefs
