#include "pool/scrub/scrub.h"

#include <gtest/gtest.h>

#include "base/crc32c.h"
#include "pool/ondisk/disk_store.h"
#include "shard/format.h"
#include "test_pool.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::Pair;

ScrubReport ScrubAll(TestPool& pool) { return Must(pool->Scrub({100}, {})); }

// One blob for each file.
void PutBlobs(TestPool& pool, uint64_t count) {
  for (uint64_t i = 0; i < count; ++i) {
    pool.Put(std::to_string(i), RandomBytes(kMiB, i));
    pool.MakeCold();
    pool.Pass(1s);
  }
}

TEST(Scrub, WakesEachGroupOnceAndWritesNothingToSoundDisks) {
  TestPool pool({.disks = 18, .power_keys = "max_spinning = 6"});
  PutBlobs(pool, 6);
  const uint64_t starts = pool.starts();
  const uint64_t writes = pool.env.MutatingCalls("/disks");
  const ScrubReport report = ScrubAll(pool);
  EXPECT_TRUE(report.all_well());
  EXPECT_EQ(report.verified_bytes, 6 * kMiB);
  EXPECT_EQ(pool.starts() - starts, 18);
  EXPECT_EQ(pool.most_spinning(), 6);
  EXPECT_EQ(pool.env.MutatingCalls("/disks"), writes);
  EXPECT_FALSE(pool.Report().unprotected_since);
}

TEST(Scrub, RepairsEveryKindOfDamageAndNamesTheDisk) {
  TestPool pool;
  PutBlobs(pool, 4);
  pool.env.FlipBit(pool.Shards(2)[0], 20);       // A header.
  pool.env.FlipBit(pool.Shards(2)[1], 100'000);  // A fragment.
  pool.env.CopyTree(pool.Shards(2)[3], pool.Shards(2)[2]);
  pool.env.RemoveTree(ShardDirectory(TestPool::DiskPath(5)));
  pool.env.FlipBit(HomeOn(TestPool::DiskPath(6)) / "label", 20);
  const ScrubReport report = ScrubAll(pool);
  EXPECT_THAT(report.damage_by_disk, ElementsAre(Pair("d2", 3), Pair("d5", 4), Pair("d6", 1)));
  EXPECT_EQ(report.repaired, 8);
  EXPECT_TRUE(ScrubAll(pool).all_well());
  pool.MakeCold();
  pool.Unplug(1);
  pool.Unplug(3);
  for (uint64_t i = 0; i < 4; ++i) {
    EXPECT_TRUE(Must(pool.Get(std::to_string(i))) == RandomBytes(kMiB, i));
  }
}

TEST(Scrub, FindsParityThatIsWrongUnderRightChecksums) {
  TestPool pool;
  pool.Put("file", RandomBytes(512 * kKiB, 1));
  pool.Flush();
  {
    // As a fault in memory during encoding would leave it.
    const MetaStore::Txn catalog = Must(pool.meta().LockForUpdate());
    const Blob blob = Must(catalog->blobs.After(GroupId{0}, {}, 1)).at(0);
    Shard shard = Must(catalog->shards.Of(blob.id)).back();
    const auto file =
        Must(pool.env.Open(pool.Shards(Raw(shard.disk) + 1)[0], OpenMode::kReadWrite));
    ShardHeader header = Must(ReadShardHeader(*file));
    const std::string wrong = RandomBytes(kFragmentSize, 2);
    header.fragment_checksums[0] = Crc32c(AsBytes(wrong));
    Must(file->Write(0, AsBytes(EncodeShardHeader(header) + wrong)));
    Must(catalog->shards.Discard(shard, blob.attempt));
    shard.checksum = header.checksum;
    Must(catalog->shards.Adopt(shard, blob.attempt));
  }
  const ScrubReport report = ScrubAll(pool);
  EXPECT_EQ(report.damaged, 1);
  EXPECT_EQ(report.repaired, 1);
  EXPECT_TRUE(ScrubAll(pool).all_well());
  pool.ExpectSoundCatalog();
}

TEST(Scrub, GoesOnPastLossAndSavesWhatItCan) {
  TestPool pool;
  PutBlobs(pool, 2);
  for (size_t disk = 1; disk <= 6; ++disk) pool.env.FlipBit(pool.Shards(disk)[0], 5000);
  pool.env.FlipBit(pool.Shards(1)[1], 5000);
  const ScrubReport report = ScrubAll(pool);
  ASSERT_EQ(report.lost.files.size(), 1);
  EXPECT_EQ(report.lost.files[0].path, "/0");
  EXPECT_EQ(report.lost.files[0].lost_bytes, 512 * kKiB);
  EXPECT_EQ(report.repaired, 1);
  pool.MakeCold();
  pool.Unplug(2);
  pool.Unplug(3);
  EXPECT_TRUE(Must(pool.Read(pool.Find("0"), 512 * kKiB, kMiB)) ==
              RandomBytes(kMiB, 0).substr(512 * kKiB));
  EXPECT_TRUE(Must(pool.Get("1")) == RandomBytes(kMiB, 1));
  pool.ExpectSoundCatalog();
}

TEST(Scrub, RepairsFromTheCacheWhatParityCannot) {
  TestPool pool;
  pool.Put("file", RandomBytes(kMiB, 1));
  pool.Flush();
  for (size_t disk = 1; disk <= 4; ++disk) pool.env.RemoveTree(pool.Shards(disk)[0]);
  EXPECT_THAT(ScrubAll(pool).lost.files, testing::IsEmpty());
  pool.MakeCold();
  EXPECT_TRUE(Must(pool.Get("file")) == RandomBytes(kMiB, 1));
}

TEST(Scrub, ThatCouldNotReadADiskIsNotAllWell) {
  TestPool pool;
  PutBlobs(pool, 1);
  pool.Unplug(3);
  const ScrubReport report = ScrubAll(pool);
  EXPECT_THAT(report.problems, ElementsAre(testing::HasSubstr("disk d3")));
  EXPECT_THAT(pool.env.Files(TestPool::DiskPath(3)), testing::IsEmpty());
}

TEST(Scrub, TakesTheOldestFirstAndResumes) {
  TestPool pool;
  PutBlobs(pool, 4);
  pool.env.FlipBit(pool.Shards(1)[2], 5000);
  const auto damage_in_next = [&](const ScrubOptions& options) {
    pool.Pass(1s);
    const ScrubReport report = Must(pool->Scrub(options, {}));
    EXPECT_EQ(report.verified_bytes, kMiB);
    pool.Reopen();
    return report.damaged;
  };
  EXPECT_EQ(damage_in_next({.percent = 25}), 0);
  EXPECT_EQ(damage_in_next({.percent = 100, .time_limit = 0s}), 0);
  EXPECT_EQ(damage_in_next({.percent = 1}), 1);
}

TEST(Scrub, CoversTheCatalogsBackups) {
  TestPool pool;
  PutBlobs(pool, 2);
  pool.env.FlipBit(pool.env.Files(BackupDirectory(TestPool::DiskPath(4))).back(), 4100);
  EXPECT_THAT(ScrubAll(pool).damage_by_disk, ElementsAre(Pair("d4", 1)));
  EXPECT_TRUE(ScrubAll(pool).all_well());
  pool.env.RemoveTree(pool.env.Files(BackupDirectory(TestPool::DiskPath(4))).back());
  EXPECT_EQ(ScrubAll(pool).repaired, 1);
  EXPECT_TRUE(ScrubAll(pool).all_well());
}

TEST(Scrub, RepairsTheLogAndTheCatalogFromAMirror) {
  TestPool pool({.caches = 2});
  pool.Put("file", RandomBytes(kMiB, 1));
  pool.Close();
  pool.env.FlipBit(pool.env.Files("/cache1/blobs").at(0), 200'000);
  pool.env.FlipBit("/cache1/catalog.db", 4 * 4096 + 2000);
  pool.env.FlipBit("/cache2/catalog.db", 6 * 4096 + 2000);
  Must(pool.Open());
  const ScrubReport report = Must(pool->Check({}));
  EXPECT_EQ(report.repaired, 3);
  EXPECT_THAT(report.problems, testing::IsEmpty());
  EXPECT_TRUE(Must(pool->Check({})).all_well());
  EXPECT_EQ(pool.spinning(), 0);
}

}  // namespace
}  // namespace archivefs
