// A full log, a full pool, a full cache disk, and getting space back.
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <cerrno>

#include "pool/maintenance/destage.h"
#include "pool/maintenance/rebuild.h"
#include "pool/posix/contents.h"
#include "pool/posix/create.h"
#include "support/faults.h"
#include "test_pool.h"

namespace archivefs {
namespace {

// Writes files of `size` until the pool refuses, and returns the bytes that it accepted.
uint64_t FillPool(TestPool& pool, const std::string& directory, size_t size) {
  uint64_t accepted = 0;
  for (uint64_t i = 0;; ++i) {
    const InodeId file = pool.Create(fmt::format("{}/{}", directory, i));
    const Status written = pool.Write(file, 0, RandomBytes(size, i));
    pool->writer().Finish(file);
    if (!written) {
      EXPECT_TRUE(FailsWith(written, Code::kNoSpace, "the pool is full"));
      return accepted;
    }
    accepted += size;
  }
}

// Somebody else fills a disk, the pool sees that, and the space comes back while the disks sleep.
void CrowdOutAndLeave(TestPool& pool) {
  pool.Look([&] { FillDisk(pool.env, "/disks/d1/other"); });
  ASSERT_TRUE(FailsWith(pool->Flush({}), Code::kNoSpace));
  Must(pool->spin().SleepNow({}));
  pool.env.RemoveTree("/disks/d1/other");
}

TEST(Pressure, FlushNoticesSpaceThatOthersHaveGivenBack) {
  TestPool pool({.disks = 2, .data = 1, .parity = 1, .group_size = 2});
  pool.Put("file", "contents");
  CrowdOutAndLeave(pool);
  EXPECT_TRUE(pool->Flush({}));
}

TEST(Pressure, WritingResumesWhenOthersGiveSpaceBack) {
  TestPool pool({.disks = 2, .data = 1, .parity = 1, .group_size = 2});
  const InodeId file = pool.Put("file", "contents");
  CrowdOutAndLeave(pool);
  static_cast<void>(pool.Write(file, 0, "more"));  // This one may still be refused.
  pool.Pass(1s);
  EXPECT_TRUE(pool.Write(file, 0, "more"));
}

TEST(Pressure, RepairNoticesSpaceThatOthersHaveGivenBack) {
  TestPool pool({.disks = 3, .data = 1, .parity = 1, .group_size = 3});
  pool.Put("file", "contents");
  pool.Flush();
  for (size_t disk = 1; disk <= 3; ++disk) FillDisk(pool.env, TestPool::DiskPath(disk) / "other");
  Must(pool->array().free_space.Refresh(
      Must(pool->array().manager.Wake(GroupId{}, Priority::kForeground, {}))));
  for (size_t disk = 1; disk <= 3; ++disk) pool.env.RemoveTree(TestPool::DiskPath(disk) / "other");
  pool.Unplug(pool.Shards(1).empty() ? 2 : 1);
  Must(pool->array().manager.Wake(GroupId{}, Priority::kForeground, {}));
  const RebuildReport report = Must(pool->Rebuild(0s, {}));
  EXPECT_EQ(report.rebuilt_blobs, 1);
  EXPECT_THAT(report.problems, testing::IsEmpty());
}

TEST(Pressure, AFileManyTimesTheCacheGoesThroughWhileOpen) {
  TestPool pool({.cache_size = 8 * kMiB});
  const InodeId file = pool.Create("film");
  for (uint64_t i = 0; i < 50; ++i) {
    Must(pool.Write(file, i * kMiB, RandomBytes(kMiB, i)));
    uint64_t on_disk = 0;
    for (const Path& blob : pool.env.Files("/cache1/blobs")) {
      on_disk += Must(pool.env.Stat(blob)).allocated;
    }
    ASSERT_LE(on_disk, 8 * kMiB);
  }
  for (uint64_t i = 0; i < 50; ++i) {
    ASSERT_TRUE(Must(pool.Read(file, i * kMiB, kMiB)) == RandomBytes(kMiB, i)) << i;
  }
}

TEST(Pressure, AFullPoolRefusesAtWriteAndDestagesAllThatItAccepted) {
  for (const TestShape& shape :
       {TestShape{.disk_size = 12 * kMiB}, TestShape{.disks = 12, .disk_size = 8 * kMiB},
        TestShape{.disk_size = 8 * kMiB, .disk_sizes = {24 * kMiB, 24 * kMiB, 16 * kMiB}}}) {
    TestPool pool(shape);
    const uint64_t promised = pool.Report().space.available;
    const uint64_t accepted = FillPool(pool, "first", 300'000);
    EXPECT_NEAR(static_cast<double>(accepted) / static_cast<double>(promised), 1, 0.05);
    pool.Flush();
    EXPECT_EQ(pool.Report().unprotected_bytes, 0);
    EXPECT_LT(pool.Report().space.available, 2 * kMiB);
    pool.Reopen();
    EXPECT_TRUE(Must(pool.Get("first/3")) == RandomBytes(300'000, 3));
    pool.ExpectSoundCatalog();
  }
}

TEST(Pressure, SpaceFreedByADeleteIsWrittenAgainWithoutACommand) {
  constexpr size_t kSize = 200'000;
  TestPool pool({.disk_size = 10 * kMiB, .cache_size = 8 * kMiB});
  uint64_t files = FillPool(pool, "0", kSize) / kSize;
  pool.Flush();
  // Every other file, so that no blob dies whole.
  for (int round = 0; round < 4; ++round) {
    uint64_t deleted = 0;
    for (uint64_t i = 0; i < files; i += 2, deleted += kSize)
      pool.Delete(fmt::format("{}/{}", round, i));
    const uint64_t accepted = FillPool(pool, std::to_string(round + 1), kSize);
    EXPECT_GT(accepted + kMiB, deleted);
    files = accepted / kSize;
    pool.Flush();
  }
  EXPECT_TRUE(Must(pool.Get("0/1")) == RandomBytes(kSize, 1));
  pool.ExpectSoundCatalog();
}

TEST(Pressure, MixedSizesGiveTheSumLessTheLargestDisks) {
  TestPool pool({.disk_size = 4000 * kGiB,
                 .disk_sizes = {16000 * kGiB, 12000 * kGiB, 8000 * kGiB, 1000 * kGiB},
                 .cache_size = 64 * kGiB});
  EXPECT_GT(pool.Report().space.available, 17000 * kGiB / 100 * 98);
  EXPECT_LE(pool.Report().space.available, 17000 * kGiB);
}

TEST(Pressure, MixedSizesAreReallyFilled) {
  TestPool pool(
      {.disk_size = 48 * kMiB, .disk_sizes = {128 * kMiB, 96 * kMiB, 64 * kMiB, 32 * kMiB}});
  EXPECT_GT(FillPool(pool, "all", kMiB), 192 * kMiB / 100 * 93);
  pool.Flush();
}

TEST(Pressure, WhenOthersFillTheCacheDiskThePoolWorksFromItsReserve) {
  TestPool pool;
  pool.Put("cold", RandomBytes(kMiB, 1));
  pool.Put("doomed", RandomBytes(kMiB, 2));
  pool.MakeCold();
  pool.Put("logged", RandomBytes(100'000, 3));
  FillDisk(pool.env, "/cache1/intruder");

  EXPECT_TRUE(Must(pool.Get("cold")) == RandomBytes(kMiB, 1));
  pool.Delete("doomed");
  pool.MakeCold();
  pool.Close();
  FillDisk(pool.env, "/cache1/intruder");
  Must(pool.Open());
  EXPECT_TRUE(Must(pool.Get("logged")) == RandomBytes(100'000, 3));
  EXPECT_EQ(ErrnoOf(pool.Write(pool.Find("cold"), 0, RandomBytes(kMiB, 4))), ENOSPC);
  EXPECT_EQ(pool.Report().health, Health::kOk);

  pool.env.RemoveTree("/cache1/intruder");
  pool.Put("new", "works again");
  pool.Flush();
  pool.ExpectSoundCatalog();
}

TEST(Pressure, AGroupThatLacksDisksBesideAFullOneLeavesNoSpace) {
  TestPool pool({.disks = 4, .data = 1, .parity = 1, .group_size = 2, .disk_size = 8 * kMiB});
  pool.MakeCold();
  pool.Unplug(1);
  Status written;
  for (int i = 0; written; ++i) {
    written = pool.Write(pool.Create(std::to_string(i)), 0, RandomBytes(kMiB, 1));
    if (!written) break;
    if (const Result<uint64_t> flushed = pool->Flush({}); !flushed) written = Fail(flushed.error());
  }
  EXPECT_TRUE(FailsWith(written, Code::kNoSpace, "the other groups are full"));
}

TEST(Pressure, WithNoGroupToWriteTheLogKeepsItsDataAndResumesByItself) {
  TestPool pool({.cache_size = 8 * kMiB});
  for (size_t disk = 1; disk <= 4; ++disk) pool.Unplug(disk);
  const InodeId file = pool.Create("file");
  const Instant start = pool.clock.Now();
  uint64_t accepted = 0;
  Status written;
  while ((written = pool.Write(file, accepted * kMiB / 2, RandomBytes(kMiB / 2, accepted))))
    ++accepted;
  EXPECT_EQ(ErrnoOf(written), EIO);
  EXPECT_LT(pool.clock.Now() - start, 1min);
  EXPECT_TRUE(FailsWith(pool->Flush({}), Code::kUnavailable, "no group can be written"));
  EXPECT_EQ(pool.Report().health, Health::kDegraded);
  EXPECT_THAT(pool.Report().problems,
              testing::Contains(testing::Field(&Problem::what, testing::HasSubstr("destaged"))));
  for (size_t disk = 1; disk <= 4; ++disk)
    EXPECT_THAT(pool.env.Files(TestPool::DiskPath(disk)), testing::IsEmpty());

  for (size_t disk = 1; disk <= 4; ++disk) pool.Replug(disk);
  pool.Pass(2min);
  EXPECT_EQ(pool.Report().unprotected_bytes, 0);
  EXPECT_EQ(pool.Report().health, Health::kOk);
  pool.MakeCold();
  for (uint64_t i = 0; i < accepted; ++i) {
    ASSERT_TRUE(Must(pool.Read(file, i * kMiB / 2, kMiB / 2)) == RandomBytes(kMiB / 2, i));
  }
}

TEST(Pressure, AfterAFailedSyncWritesAreRefusedAndNothingIsDeleted) {
  TestPool pool;
  pool.Put("old", RandomBytes(kMiB, 1));
  pool.Flush();
  pool.Delete("old");
  const InodeId file = pool.Put("new", "data");
  pool.SetFault([](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
    if (op != FakeEnv::Op::kSync || !path.string().starts_with("/cache1/blobs")) return {};
    return Error{Code::kIo, "the disk says no"};
  });
  EXPECT_TRUE(FailsWith(pool.meta().Commit(), Code::kIo, "the disk says no"));
  pool.SetFault(nullptr);
  EXPECT_EQ(ErrnoOf(pool.meta().Commit()), EIO);
  EXPECT_EQ(ErrnoOf(pool.Write(file, 0, "more")), EIO);
  EXPECT_FALSE(pool->CompactAll({}));
  pool.Pass(24h, 1h);
  EXPECT_EQ(pool.Report().health, Health::kDegraded);
  pool.CutPower();
  Must(pool.Open());
  pool.MakeCold();
  EXPECT_TRUE(Must(pool.Get("old")) == RandomBytes(kMiB, 1));
}

TEST(Compaction, GivesBackDeadAndSparseBlobs) {
  TestPool pool;
  for (uint64_t i = 0; i < 100; ++i) pool.Put(std::to_string(i), RandomBytes(50'000, i));
  pool.Put("large", RandomBytes(5 * kMiB, 100));
  pool.MakeCold();
  pool.Delete("large");
  for (uint64_t i = 0; i < 100; ++i) {
    if (i % 4 != 0) pool.Delete(std::to_string(i));
  }
  EXPECT_GT(Must(pool->CompactAll({})), 12 * kMiB);
  EXPECT_LT(pool.ShardBytes(), 25 * 50'000 * 16 / 10);
  EXPECT_EQ(pool.Report().reclaimable_bytes, 0);
  pool.MakeCold();
  for (uint64_t i = 0; i < 100; i += 4) {
    EXPECT_TRUE(Must(pool.Get(std::to_string(i))) == RandomBytes(50'000, i));
  }
  pool.ExpectSoundCatalog();
}

TEST(Compaction, MergesTinyBlobs) {
  TestPool pool;
  for (int i = 0; i < 10; ++i) {
    pool.Put(std::to_string(i), fmt::format("file {}", i));
    pool.Flush();
  }
  EXPECT_EQ(pool.Shards(1).size(), 10);
  Must(pool->CompactAll({}));
  EXPECT_EQ(pool.Shards(1).size(), 1);
  pool.MakeCold();
  EXPECT_EQ(Must(pool.Get("7")), "file 7");
}

TEST(Compaction, HappensWhenTheGroupIsAwakeAnywayAndNeverWakesIt) {
  TestPool pool({.pool_keys = "flush_after = '1000h'"});
  for (uint64_t i = 0; i < 40; ++i) pool.Put(std::to_string(i), RandomBytes(50'000, i));
  pool.MakeCold();
  const uint64_t before = pool.ShardBytes();
  for (uint64_t i = 1; i < 40; ++i) pool.Delete(std::to_string(i));
  pool.Pass(100h, 1h);
  EXPECT_EQ(pool.ShardBytes(), before);
  Must(pool.Get("0"));
  pool.Pass(1min);
  EXPECT_LT(pool.ShardBytes(), before / 10);
}

TEST(Compaction, KeepsSharedBytesOnceAndUntilTheLastUserGoes) {
  TestPool pool;
  const std::string contents = RandomBytes(kMiB, 1);
  const InodeId original = pool.Put("original", contents);
  pool.Flush();
  Must(CopyRange(pool.meta(), original, {0, kMiB / 2}, pool.Create("a"), 0));
  Must(CopyRange(pool.meta(), original, {kMiB / 4, kMiB / 4}, pool.Create("b"), 0));
  pool.Delete("original");
  Must(pool->CompactAll({}));
  EXPECT_LT(pool.ShardBytes(), kMiB * 8 / 10);
  pool.MakeCold();
  EXPECT_TRUE(Must(pool.Get("a")) == contents.substr(0, kMiB / 2));
  pool.Delete("a");
  Must(pool->CompactAll({}));
  pool.MakeCold();
  EXPECT_TRUE(Must(pool.Get("b")) == contents.substr(kMiB / 4, kMiB / 4));
  pool.ExpectSoundCatalog();
  pool.Delete("b");
  Must(pool->CompactAll({}));
  EXPECT_EQ(pool.ShardBytes(), 0);
}

}  // namespace
}  // namespace archivefs
