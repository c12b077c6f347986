// What the pool holds after the loss of every cache directory.

#include <gtest/gtest.h>

#include "pool/maintenance/compaction.h"
#include "pool/maintenance/group_work.h"
#include "pool/posix/rename.h"
#include "pool/posix/xattrs.h"
#include "pool/recovery/lost_marks.h"
#include "pool/txn/tree_walk.h"
#include "recover_fixture.h"

namespace archivefs {

namespace disaster {
namespace {

class RecoveryPoint : public testing::Test {
 protected:
  // Does what background work does while writers go on: it destages the full blobs only, backs the
  // catalog up, and deletes all the garbage that it may.
  void DoBackgroundWork() {
    Must(test_.meta().Commit());
    Must(test_->destager().Destage(DestageScope::kSealed, {}));
    Must(WakeAndBackUp(test_->array(), GroupId{0}, Priority::kForeground, {}));
  }

  RecoverReport LoseCacheAndRecover() {
    test_.CutPower();
    EmptyCache(test_);
    RecoverReport report = MustRecover(test_);
    Must(test_.Open());
    test_.ExpectSoundCatalog();
    return report;
  }

  Inode InodeOf(const std::string& path) const { return Must(ResolvePath(test_.meta(), path)); }

  TestPool test_;
};

TEST_F(RecoveryPoint, UndoesEveryKindOfChangeWhoseDataWasOnlyInTheLog) {
  for (const char* name : {"replaced", "overwritten", "appended", "packed", "moved"}) {
    test_.Put(name, std::string("old ") + name);
  }
  Must(SetXattr(test_.meta(), {}, test_.Find("moved"), "user.a", "old"));
  test_.Flush();
  const Inode before = InodeOf("overwritten");

  test_.clock.Advance(1min);
  test_.Put("new", "new contents");
  test_.Delete("replaced");
  Must(Rename(test_.meta(), kRootInode, "new", kRootInode, "replaced"));
  Must(test_.Write(test_.Find("overwritten"), 4, "OVER"));
  Must(test_.Write(test_.Find("appended"), 12, " and more"));
  test_.Put("archive.tar", "old packed");
  test_.Delete("packed");
  Must(SetXattr(test_.meta(), {}, test_.Find("moved"), "user.a", "new"));
  Must(Rename(test_.meta(), kRootInode, "moved", kRootInode, "elsewhere"));
  DoBackgroundWork();

  const RecoverReport report = LoseCacheAndRecover();
  EXPECT_TRUE(report.rolled_back);
  EXPECT_THAT(report.lost.files, testing::IsEmpty());
  EXPECT_EQ(report.salvage.directory, "");
  for (const char* name : {"replaced", "overwritten", "appended", "packed", "moved"}) {
    EXPECT_EQ(Must(test_.Get(name)), std::string("old ") + name);
  }
  EXPECT_EQ(InodeOf("overwritten").mtime, before.mtime);
  EXPECT_EQ(Must(GetXattr(test_.meta(), test_.Find("moved"), "user.a")), "old");
  for (const char* name : {"archive.tar", "elsewhere"}) EXPECT_EQ(ErrnoOf(test_.Get(name)), ENOENT);
}

TEST_F(RecoveryPoint, SurvivesTheCompactionOfItsBlobs) {
  test_.Put("kept", RandomBytes(100 * kKiB, 1));
  test_.Put("dead", RandomBytes(100 * kKiB, 2));
  test_.Flush();
  test_.Delete("dead");
  test_.Flush();
  test_.Put("kept", "new contents");
  {
    DiskArray& array = test_->array();
    PinSet pins(test_.meta(), test_->store());
    Repacker repacker(array, test_->store(), pins);
    const GroupLease lease = Must(array.manager.Wake(GroupId{0}, Priority::kForeground, {}));
    const LockedGroup group = Must(array.locks.Lock(lease, {}));
    ASSERT_EQ(Must(CompactOnce(array, repacker, group, Effort::kThorough, {})), 100 * kKiB);
  }
  DoBackgroundWork();
  LoseCacheAndRecover();
  EXPECT_TRUE(Must(test_.Get("kept")) == RandomBytes(100 * kKiB, 1));
}

TEST_F(RecoveryPoint, ALaterBackupThatNeedsNothingFromTheLogIsKeptWhole) {
  test_.Put("before", "contents");
  test_.Flush();
  Must(Rename(test_.meta(), kRootInode, "before", kRootInode, "after"));
  DoBackgroundWork();
  EXPECT_FALSE(LoseCacheAndRecover().rolled_back);
  EXPECT_EQ(Must(test_.Get("after")), "contents");
}

TEST_F(RecoveryPoint, ASecondLossDoesNotGoBehindTheFirst) {
  test_.Put("before", "contents");
  test_.Flush();
  Must(Rename(test_.meta(), kRootInode, "before", kRootInode, "after"));
  DoBackgroundWork();
  test_.Flush();  // The backup has every change, so this writes nothing to the disks.
  LoseCacheAndRecover();
  test_.Put("logged", "contents");
  DoBackgroundWork();
  EXPECT_TRUE(LoseCacheAndRecover().rolled_back);
  EXPECT_EQ(Must(test_.Get("after")), "contents");
}

TEST_F(RecoveryPoint, NewerDataThatReachedTheDisksIsSalvaged) {
  test_.Put("dir/whole", "old");
  test_.Flush();
  const uint64_t blob_size = test_->array().space.blob_size();
  const std::string whole = RandomBytes(blob_size / 2, 1);
  const std::string cut = RandomBytes(blob_size, 2);
  test_.Put("dir/whole", whole);
  test_.Put("dir/cut", cut);  // Its first half fills the blob.
  DoBackgroundWork();

  const RecoverReport report = LoseCacheAndRecover();
  EXPECT_EQ(Must(test_.Get("dir/whole")), "old");
  EXPECT_EQ(ErrnoOf(test_.Get("dir/cut")), ENOENT);
  EXPECT_EQ(report.salvage.whole_files, 1);
  EXPECT_EQ(report.salvage.partial_files, 1);
  const std::string top = report.salvage.directory;
  EXPECT_TRUE(Must(test_.Get(top + "/dir/whole")) == whole);
  EXPECT_TRUE(Must(test_.Get(top + "/dir/cut.partial")) ==
              cut.substr(0, blob_size / 2) + std::string(blob_size / 2, '\0'));
  EXPECT_EQ(InodeOf(top + "/dir/cut.partial").mtime, Timestamp{});
}

TEST_F(RecoveryPoint, DoesNotAdvanceOverBytesThatRottedInTheLog) {
  const std::string old = RandomBytes(100 * kKiB, 1);
  test_.Put("file", old);
  test_.MakeCold();
  test_.Put("file", RandomBytes(kMiB, 2));
  test_.Reopen();
  test_.env.FlipBit(test_.env.Files("/cache1/blobs").at(0), 600'000);
  EXPECT_TRUE(FailsWith(test_->Flush({}), Code::kCorrupt, "lists as lost"));
  test_.Pass(1h);
  LoseCacheAndRecover();
  EXPECT_TRUE(Must(test_.Get("file")) == old);
}

TEST_F(RecoveryPoint, AdvancesDuringALongCopy) {
  const uint64_t log_size = test_->store().usage().capacity / kMiB;
  const InodeId file = test_.Create("film");
  for (uint64_t i = 0; i < 4 * log_size; ++i) {
    Must(test_.Write(file, i * kMiB, RandomBytes(kMiB, i)));
    test_.Pass(1s);
  }
  LoseCacheAndRecover();
  const uint64_t size = InodeOf("film").size / kMiB;
  EXPECT_GE(size, 3 * log_size);
  for (uint64_t i = 0; i < size; ++i) {
    ASSERT_TRUE(Must(test_.Read(file, i * kMiB, kMiB)) == RandomBytes(kMiB, i));
  }
}

TEST_F(RecoveryPoint, AdvancesWithinFlushAfterAlthoughBackupsAreMadeMeanwhile) {
  test_.Put("first", "contents");
  test_.Flush();
  const Timestamp flushed = test_.clock.WallTime();
  Must(Rename(test_.meta(), kRootInode, "first", kRootInode, "renamed"));
  DoBackgroundWork();
  Must(test_->spin().SleepNow({}));
  test_.clock.Advance(5h);
  test_.Put("second", "contents");
  EXPECT_EQ(test_.Report().recovery_time.seconds, flushed.seconds);
  test_.Pass(70min, 1min);
  EXPECT_EQ(test_.Report().recovery_time.seconds, test_.clock.WallTime().seconds);
  LoseCacheAndRecover();
  EXPECT_EQ(Must(test_.Get("renamed")), "contents");
  EXPECT_EQ(Must(test_.Get("second")), "contents");
}

TEST_F(RecoveryPoint, IsUsedWhenOnlyTheLogIsLost) {
  test_.Put("file", "old");
  test_.Flush();
  test_.Put("file", "new");
  test_.Close();
  test_.env.RemoveTree("/cache1/blobs");
  EXPECT_TRUE(MustRecover(test_).rolled_back);
  Must(test_.Open());
  EXPECT_EQ(Must(test_.Get("file")), "old");
}

TEST_F(RecoveryPoint, AFileThatIsNotWholeDoesNotLookUpToDateUntilItsDisksReturn) {
  test_.Put("file", RandomBytes(kMiB, 1));
  test_.Flush();
  const Timestamp mtime = InodeOf("file").mtime;
  test_.Close();
  for (const Path& shard : {test_.Shards(1).at(0), test_.Shards(2).at(0), test_.Shards(3).at(0)}) {
    test_.env.RenameTree(shard, shard.string() + ".away");
  }
  EmptyCache(test_);
  EXPECT_THAT(PathsIn(MustRecover(test_).lost), testing::ElementsAre("/file"));
  Must(test_.Open());
  EXPECT_EQ(InodeOf("file").mtime, Timestamp{});

  for (size_t disk = 1; disk <= 3; ++disk) {
    const Path away = test_.Shards(disk).at(0);
    test_.env.RenameTree(away, away.parent_path() / away.stem());
  }
  Must(test_->Scrub({100}, {}));
  test_.Close();
  MustRecover(test_);
  Must(test_.Open());
  EXPECT_EQ(InodeOf("file").mtime, mtime);
  EXPECT_EQ(ErrnoOf(GetXattr(test_.meta(), test_.Find("file"), kTrueMtimeXattr)), ENODATA);
}

TEST_F(RecoveryPoint, AFailedImageOfTheCatalogDoesNotKeepItsLock) {
  test_.SetFault([](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
    if (op != FakeEnv::Op::kOpen || path.filename() != kCatalogFile) return std::nullopt;
    return SystemError("cannot open it", EMFILE).value();
  });
  EXPECT_FALSE(test_.meta().CreateImage({}));
  test_.SetFault(nullptr);
  std::stop_source never_wait;
  never_wait.request_stop();
  EXPECT_TRUE(test_.meta().CreateImage(never_wait.get_token()));
}

}  // namespace
}  // namespace disaster

}  // namespace archivefs
