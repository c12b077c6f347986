// Every frozen pool goes on working under today's versions, and under a trial bump of each.
#include "pool/ondisk/disk_store.h"
#include "pool/reshape/disk_changes.h"
#include "pool/scrub/scrub.h"
#include "sample_pool.h"

namespace archivefs {
namespace {

using testing::IsEmpty;

class UpgradedPool : public SampleTest {
 protected:
  void ReplaceFirstDisk() {
    pool.env.RemoveTree("/pool/d1");
    pool.env.AddDevice("/pool/spare", kGiB);
    const RebuildReport report = Must(pool->disk_changer().Replace("d1", "/pool/spare", {}));
    EXPECT_GT(report.rebuilt_blobs, 0);
    EXPECT_EQ(report.unfinished_blobs, 0);
    EXPECT_THAT(report.problems, IsEmpty());
  }

  SamplePool pool{format()};
};

TEST_P(UpgradedPool, MountsWithoutTouchingADataDisk) {
  const auto disk_calls = [&] {
    return pool.env.Calls("/pool/d1/archivefs") + pool.env.Calls("/pool/d2/archivefs") +
           pool.env.Calls("/pool/d3/archivefs");
  };
  const uint64_t before = disk_calls();
  Must(pool.Open());
  EXPECT_EQ(disk_calls(), before);
  EXPECT_EQ(pool.SchemaIn(), versions().catalog_schema);
  pool.ExpectOriginalFiles();
  pool.ExpectSound();
}

TEST_P(UpgradedPool, RebuildsOldAndNewShardsBitForBit) {
  Must(pool.Open());
  Must(pool->Flush({}));  // Adds a blob of the current version.
  pool->store().EvictAll();
  const auto shards = pool.FilesIn(ShardDirectory("/pool/d1"));
  EXPECT_EQ(pool.VersionOf(ShardDirectory("/pool/d1") / shards.rbegin()->first), versions().shard);

  ReplaceFirstDisk();
  EXPECT_TRUE(pool.FilesIn(ShardDirectory("/pool/spare")) == shards);
  EXPECT_EQ(pool.VersionOf("/pool/spare/archivefs/label"), versions().disk_label);
  EXPECT_EQ(pool.VersionOf("/pool/spare/archivefs/config"), versions().config_copy);
  pool.ExpectSound();

  pool->store().EvictAll();
  pool.env.RemoveTree("/pool/d2");  // From here on, reads depend on the rebuilt shards.
  pool.ExpectOriginalFiles();
}

TEST_P(UpgradedPool, ScrubRepairsAnOldShardBitForBit) {
  const Path directory = ShardDirectory("/pool/d2");
  const auto shards = pool.FilesIn(directory);
  pool.env.FlipBit(directory / shards.begin()->first, 5000);
  pool.env.RemoveTree(directory / shards.rbegin()->first);
  Must(pool.Open());
  const ScrubReport report = Must(pool->Scrub({.percent = 100}, {}));
  EXPECT_EQ(report.damaged, 2);
  EXPECT_EQ(report.repaired, 2);
  EXPECT_TRUE(pool.FilesIn(directory) == shards);
  pool.ExpectSound();
}

TEST_P(UpgradedPool, ChangesToOldRowsSurviveTheLossOfTheCache) {
  Must(pool.Open());
  pool.ChangeFlushAndRecover();
}

TEST_P(UpgradedPool, GoesThroughRebuildScrubChangesAndRecovery) {
  Must(pool.Open());
  ReplaceFirstDisk();
  pool.ExpectSound();
  pool.ExpectOriginalFiles();
  pool.ChangeFlushAndRecover();
}

// The only backups are then those of the old release: a copy and changes in the old schema.
TEST_P(UpgradedPool, RecoversFromTheOldBackupsAndGoesOn) {
  Must(pool.Open());
  pool.Close();
  pool.env.RemoveTree(SamplePool::kCache);
  EXPECT_THAT(Must(pool.Recover()).warnings, IsEmpty());
  Must(pool.Open());
  ExpectFlushedFiles(*pool);
  pool.Put("logged", CountTo(1000));  // The frozen pool had not flushed this file.
  ReplaceFirstDisk();
  pool.ChangeFlushAndRecover();
}

TEST_P(UpgradedPool, KeepsItsReadCache) {
  {
    const ScopedVersions today(NoBump().versions);
    Must(pool.Open());
    pool.ExpectOriginalFiles();
    pool.Close();
  }
  for (const char* disk : {"/pool/d1", "/pool/d2", "/pool/d3"}) pool.env.RemoveTree(disk);
  Must(pool.Open());
  pool.ExpectOriginalFiles();
}

TEST_P(UpgradedPool, RepairsALoggedFilesHeaderInItsOwnVersion) {
  pool.AddMirror();
  const Path blobs = Path(SamplePool::kCache) / "blobs";
  const auto logged = pool.FilesIn(blobs);
  pool.env.FlipBit(blobs / logged.begin()->first, 20);
  Must(pool.Open());
  EXPECT_EQ(Must(pool->Check({})).repaired, 1);
  EXPECT_TRUE(pool.FilesIn(blobs) == logged);
}

TEST_P(UpgradedPool, WritesNewCacheFilesInTheCurrentVersions) {
  pool.AddMirror();
  Must(pool.Open());
  pool.Put("new", "written after the upgrade");
  pool.Close();
  const Path cache = SamplePool::kCache;
  EXPECT_EQ(pool.VersionOf(cache / "label"), versions().cache_label);
  EXPECT_EQ(pool.VersionOf(pool.env.Files(cache / "blobs").back()), versions().blob_file);
  EXPECT_EQ(pool.SchemaIn(SamplePool::kMirror), versions().catalog_schema);
}

INSTANTIATE_TEST_SUITE_P(Trials, UpgradedPool, EachFormatWith(AllTrials()), SampleTest::Name);

}  // namespace
}  // namespace archivefs
