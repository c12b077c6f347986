// The data of snapshots in reports, reads, maintenance and recovery.

#include "../pool/read_ahead_rig.h"
#include "pool/io/prefetch_planner.h"
#include "pool/posix/attributes.h"
#include "pool/posix/contents.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"
#include "pool/recovery/extract.h"
#include "pool/recovery/recover.h"
#include "pool/txn/snapshots.h"
#include "pool/txn/tree_walk.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class SnapshotDataTest : public testing::Test {
 protected:
  static constexpr const char* kAll = "/.archivefs/snapshots";
  static std::string In(const std::string& snapshot, const std::string& path = "") {
    return fmt::format("{}/{}{}", kAll, snapshot, path);
  }

  void Take(const std::string& name) { Must(CreateSnapshot(pool.meta(), name)); }
  void Drop(const std::string& name) {
    Must(DeleteSnapshot(pool.meta(), name));
    Must(PurgeHistory(pool.meta()));
  }

  // Leaves `photo` only in the snapshot "s", in a blob that is mostly dead.
  void KeepPhotoOnlyInSnapshot() {
    pool.Put("dir/photo", photo);
    Take("s");
    for (int i = 0; i < 9; ++i) pool.Put(fmt::format("junk{}", i), RandomBytes(100'000, 2));
    pool.Flush();
    for (int i = 0; i < 9; ++i) pool.Delete(fmt::format("junk{}", i));
    pool.Delete("dir/photo");
    pool.MakeCold();
  }

  void LoseAllShards() {
    pool.Look([&] {
      for (size_t disk = 1; disk <= 6; ++disk) {
        for (const Path& shard : pool.Shards(disk)) Must(pool.env.Remove(shard));
      }
    });
  }

  void LoseCache() {
    pool.CutPower();
    pool.env.RemoveTree("/cache1");
    pool.env.AddDevice("/cache1", kGiB);
  }

  Result<ExtractReport> ExtractTo(const char* directory, ExtractRequest request) {
    request.to = scratch.path() / directory;
    request.config = pool.config();
    return Extract(request, {}, pool.platform());
  }
  Result<std::string> Extracted(const std::string& path) const {
    return ReadFile(Env::Posix(), scratch.path() / path, kGiB);
  }

  const std::string photo = RandomBytes(100'000, 1);
  TestPool pool;
  ScratchDirectory scratch;
};

TEST_F(SnapshotDataTest, CompactionRestripeScrubAndRebuildKeepIt) {
  KeepPhotoOnlyInSnapshot();
  const uint64_t before = pool.ShardBytes();
  Must(pool->CompactAll({}));
  EXPECT_LT(pool.ShardBytes(), before / 3);

  pool.EditConfig("data = 4\nparity = 2", "data = 3\nparity = 3");
  pool.Reopen();
  Must(pool->Restripe({}));
  EXPECT_EQ(WhereIs(pool, In("s")).failures_survivable, 3);

  pool.env.FlipBit(pool.Shards(1).at(0), 5000);
  EXPECT_EQ(Must(pool->Scrub({.percent = 100}, {})).repaired, 1);
  pool.env.FlipBit(pool.Shards(2).at(0), 5000);
  const std::vector<VerifyTarget> targets = {{pool.Find(In("s")), "s"}};
  EXPECT_EQ(Must(pool->VerifyFiles(targets, {})).files.at(0).verdict, Verdict::kRepaired);

  pool.Unplug(3);
  pool.env.AddDevice(TestPool::DiskPath(7), 64 * kMiB);
  Must(pool->disk_changer().Replace("d3", TestPool::DiskPath(7), {}));
  pool.ExpectSoundCatalog();
  pool.MakeCold();
  for (const size_t disk : {4U, 5U, 6U}) pool.Unplug(disk);
  EXPECT_TRUE(Must(pool.Get(In("s", "/dir/photo"))) == photo);
}

TEST_F(SnapshotDataTest, RecallEvictAndTheWakeHistoryTakeItAndPinRefusesIt) {
  KeepPhotoOnlyInSnapshot();
  const std::vector<InodeId> tops = {pool.Find(In("s", "/dir"))};
  Must(pool.Get(In("s", "/dir/photo")));
  EXPECT_EQ(Must(pool.meta().Lock()->wakes.All()).back().path, In("s", "/dir/photo"));
  Must(pool->Evict(tops[0], {}, {}));
  EXPECT_EQ(WhereIs(pool, In("s")).cold_bytes, photo.size());
  Must(pool->RecallTrees(tops, {}));
  EXPECT_EQ(WhereIs(pool, In("s")).cached_bytes, photo.size());

  EXPECT_TRUE(FailsWith(pool->pins().Add(tops, {}), Code::kInvalid, "cannot be pinned"));
  Must(pool->pins().Add(std::vector{kRootInode}, {}));
  EXPECT_FALSE(Must(FindCoveringPin(*pool.meta().Lock(), tops[0])));
}

TEST_F(SnapshotDataTest, WhereCountsHardLinksAndWhatSnapshotsShareOnce) {
  const InodeId file = pool.Put("a", photo);
  Must(Link(pool.meta(), file, kRootInode, "b"));
  Take("1");
  Must(pool.Write(file, 10, "changed"));
  Take("2");
  Take("3");
  for (const std::string& top : {std::string("/"), In("1"), In("3")}) {
    EXPECT_EQ(WhereIs(pool, top).files, 1);
    EXPECT_EQ(WhereIs(pool, top).logged_bytes, photo.size());
  }
  EXPECT_EQ(WhereIs(pool, kAll).logged_bytes, photo.size() + 7);
}

TEST_F(SnapshotDataTest, ReadAheadWorksInASnapshotAndStaysInIt) {
  const auto path = [](int i) { return fmt::format("/{}/{}", i / 10, i); };
  for (const char* name : {"before", "read", "after"}) {
    for (int i = 0; i < 20; ++i) pool.Put(path(i).substr(1), photo);
    Take(name);
    pool.MakeCold();
  }
  // This is the widest plan that a reader can get.
  PrefetchPlanner planner(pool.meta(), pool->store(),
                          {pool.Find(In("read", path(0))), 0, kRootInode, kGiB, true});
  while (!Must(planner.Step())) {
  }
  EXPECT_EQ(planner.ranges().bytes(), 20 * photo.size());

  // A file of another snapshot does not widen the scan to both.
  Must(pool.Get(In("before", path(0))));
  for (int i = 0; i < 12; ++i) Must(pool.Get(In("read", path(i))));
  EXPECT_EQ(WhereIs(pool, In("read")).cold_bytes, 0);
  EXPECT_EQ(WhereIs(pool, In("after")).cached_bytes, 0);
}

TEST_F(SnapshotDataTest, ALostFileIsListedOnceForAllItsSnapshotsAndAfterTheLiveFiles) {
  pool.Put("z live", "whole in no place");
  for (int i = 0; i < 30; ++i) pool.Put(fmt::format("old/{:02}", i), "version one");
  for (int i = 0; i < 50; ++i) Take(fmt::format("s{}", i));
  for (int i = 0; i < 30; ++i) pool.Delete(fmt::format("old/{:02}", i));
  pool.MakeCold();
  LoseAllShards();

  const LostFiles all = Must(pool->Scrub({.percent = 100}, {})).lost;
  ASSERT_EQ(all.files.size(), 31);
  EXPECT_FALSE(all.more);
  EXPECT_THAT(all.files[1], testing::FieldsAre(In("s49", "/old/00"), 11, 50, "s0"));
  const LostFiles few = pool.Report().lost;
  EXPECT_EQ(few.files.size(), 20);
  EXPECT_EQ(few.files[0].path, "/z live");
  EXPECT_TRUE(few.more);

  // Recovery marks the live file, and passes over the others.
  pool.Create("makes a backup due");
  pool.Flush();
  LoseCache();
  EXPECT_EQ(Must(Recover(pool.config(), {}, pool.platform())).lost.files.size(), 31);
  Must(pool.Open());
  EXPECT_EQ(Must(ResolvePath(pool.meta(), "z live")).mtime, Timestamp{});

  pool.Put("z live", "restored from elsewhere");
  const PoolStatus status = pool.Report();
  EXPECT_EQ(status.health, Health::kLost);
  EXPECT_THAT(status.problems.at(0).what, HasSubstr("the live files are whole"));
  EXPECT_THAT(status.problems.at(0).cure, HasSubstr("delete the snapshots"));
  for (int i = 0; i < 50; ++i) Drop(fmt::format("s{}", i));
  EXPECT_THAT(pool.Report().lost.files, IsEmpty());
}

TEST_F(SnapshotDataTest, ALostFileThatIsDeletedAndStillOpenIsListedInItsSnapshot) {
  pool.Put("open", photo);
  Take("named");
  Must(Unlink(pool.meta(), kRootInode, "open"));
  Take("nameless");
  pool.MakeCold();
  LoseAllShards();
  EXPECT_THAT(Must(pool->Scrub({.percent = 100}, {})).lost.files,
              ElementsAre(testing::FieldsAre(In("named", "/open"), photo.size(), 1, "named")));
}

TEST_F(SnapshotDataTest, LoggedBytesThatOnlyASnapshotHasLostDoNotHoldTheRecoveryPointBack) {
  pool.Put("rotten", RandomBytes(kMiB, 3));
  Take("s");
  pool.Reopen();
  pool.env.FlipBit(pool.env.Files("/cache1/blobs").at(0), 600'000);
  EXPECT_FALSE(pool->Flush({}));
  pool.Delete("rotten");
  pool.Put("later", "flushed");

  pool.Flush();
  EXPECT_EQ(pool.Report().unprotected_bytes, 0);

  LoseCache();
  const RecoverReport report = Must(Recover(pool.config(), {}, pool.platform()));
  EXPECT_EQ(report.lost.files.at(0).path, In("s", "/rotten"));
  Must(pool.Open());
  EXPECT_EQ(Must(pool.Get("later")), "flushed");
}

TEST_F(SnapshotDataTest, RestoringLostBytesDoesNotFreeTheLastWholeVersion) {
  pool.Put("file", RandomBytes(kMiB, 3));
  Take("s");
  pool.Reopen();
  pool.env.FlipBit(pool.env.Files("/cache1/blobs").at(0), 600'000);
  EXPECT_FALSE(pool->Flush({}));
  const InodeId file = pool.Put("file", "whole");
  pool.Flush();

  Must(CopyRange(pool.meta(), pool.Find(In("s", "/file").substr(1)), {0, kMiB}, file, 0));
  EXPECT_FALSE(pool->Flush({}));

  LoseCache();
  Must(Recover(pool.config(), {}, pool.platform()));
  Must(pool.Open());
  EXPECT_EQ(Must(pool.Get("file")), "whole");
}

TEST_F(SnapshotDataTest, RecoverNamesTheSnapshotsThatARollbackChanges) {
  Take("stays");
  KeepPhotoOnlyInSnapshot();
  Drop("s");
  pool.Put("unflushed", "only in the log");
  Take("late");
  pool.BackUpCatalog();
  LoseCache();

  // The disks have both, one on each side of the rollback.
  Must(ExtractTo("s", {.snapshot = "s"}));
  EXPECT_TRUE(Must(Extracted("s/dir/photo")) == photo);
  EXPECT_EQ(Must(ExtractTo("late", {.snapshot = "late"})).lost.files.at(0).path, "/unflushed");

  const RecoverReport report = Must(Recover(pool.config(), {}, pool.platform()));
  EXPECT_THAT(report.snapshots.dropped, ElementsAre("late"));
  EXPECT_THAT(report.snapshots.brought_back, ElementsAre("s"));
}

TEST_F(SnapshotDataTest, ExtractTakesASnapshotByNameOrByPathAndOtherwiseLeavesItOut) {
  KeepPhotoOnlyInSnapshot();
  pool.Put("live", "new");
  Take("t");
  pool.MakeCold();
  LoseCache();
  pool.Unplug(1);

  const ExtractReport plain = Must(ExtractTo("plain", {}));
  EXPECT_EQ(plain.files, 1);
  EXPECT_THAT(plain.snapshots, ElementsAre("s", "t"));

  EXPECT_EQ(Must(ExtractTo("name", {.paths = {"dir"}, .snapshot = "s"})).files, 1);
  EXPECT_TRUE(Must(Extracted("name/dir/photo")) == photo);

  EXPECT_EQ(Must(ExtractTo("path", {.paths = {"/", kAll}})).files, 3);
  EXPECT_TRUE(Must(Extracted("path" + In("s", "/dir/photo"))) == photo);
  EXPECT_EQ(Must(Extracted("path" + In("t", "/live"))), "new");
  EXPECT_EQ(Must(Extracted("path/live")), "new");
  struct stat info {};
  ASSERT_EQ(stat((scratch.path() / "path" / kAll).c_str(), &info), 0);
  EXPECT_EQ(info.st_mode, S_IFDIR | 0755);

  EXPECT_TRUE(FailsWith(ExtractTo("no", {.snapshot = "x"}), Code::kInvalid, "they have s, t"));
  EXPECT_TRUE(FailsWith(ExtractTo("no", {.paths = {"live"}, .snapshot = "s"}), Code::kInvalid,
                        "the snapshot has no live"));
}

}  // namespace
}  // namespace archivefs
