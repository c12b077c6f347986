// A mirror in use.
#include "mirror_fixture.h"

namespace archivefs {
namespace {

using testing::ElementsAre;

TEST_F(MirrorTest, SyncedChangesReachBothDirectories) {
  Must(mirror_->MakeDirectory("blobs"));
  Must(ReplaceFile(*mirror_, "db", "new"));
  Must(PutFile(*mirror_, "blobs/x", "x"));
  env_.PowerCut(FakeEnv::Unsynced::kDropped);
  for (const Path& directory : both_) {
    EXPECT_EQ(Contents(env_, directory / "db"), "new");
    EXPECT_EQ(Contents(env_, directory / "blobs/x"), "x");
  }
}

TEST_F(MirrorTest, DotAndEmptyNameTheDirectory) {
  EXPECT_TRUE(Must(mirror_->Stat("")).is_directory);
  EXPECT_THAT(Must(mirror_->List(".")), testing::Contains("db"));
}

TEST_F(MirrorTest, AFailedSyncDropsTheDirectoryDurably) {
  env_.SetFault(FailUnder("/a", Op::kSync));
  Must(PutFile(*mirror_, "db", "new"));
  EXPECT_EQ(Health(*mirror_), "-+");
  EXPECT_EQ(failures_, 1);
  env_.SetFault(nullptr);
  env_.PowerCut(FakeEnv::Unsynced::kDropped);
  Reload(both_);
  EXPECT_EQ(Health(*mirror_), "++");
  EXPECT_EQ(Contents(env_, "/a/db"), "new");
}

TEST_F(MirrorTest, NoSyncSucceedsUntilTheDropIsRecorded) {
  const auto file = Must(mirror_->Open("db", OpenMode::kReadWrite));
  env_.SetFault([](Op op, const Path& path) {
    const auto error = FailUnder("/a")(op, path);
    return error ? error : FailUnder("/b/label", Op::kRename)(op, path);
  });
  Must(file->Write(0, AsBytes("new")));
  EXPECT_TRUE(FailsWith(file->Sync(), Code::kIo));
  EXPECT_TRUE(FailsWith(mirror_->SyncDirectory("."), Code::kIo));
  env_.SetFault(nullptr);
  Must(file->Sync());
}

TEST_F(MirrorTest, ADropIsRecordedOnAFullDisk) {
  const auto file = Must(mirror_->Open("db", OpenMode::kReadWrite));
  FillDisk(env_, "/b/other");
  env_.SetFault(FailUnder("/a"));
  Must(file->Write(0, AsBytes("new")));
  Must(file->Sync());
  EXPECT_EQ(Health(*mirror_), "-+");
}

TEST_F(MirrorTest, AReadErrorFallsToTheNextCopy) {
  env_.SetFault(FailUnder("/a/db", Op::kRead));
  EXPECT_EQ(Contents(*mirror_, "db"), "old");
  EXPECT_EQ(Health(*mirror_), "-+");
}

TEST_F(MirrorTest, ErrorsThatNoDirectoryIsAloneInDropNothing) {
  env_.SetFault(FailUnder("/", Op::kWrite));
  EXPECT_TRUE(FailsWith(PutFile(*mirror_, "x", "x"), Code::kIo));
  env_.SetFault(FailUnder("/b", Op::kOpen, EMFILE));
  EXPECT_TRUE(FailsWith(PutFile(*mirror_, "x", "x"), Code::kIo));
  env_.SetFault(nullptr);
  FillDisk(env_, "/b/other");
  EXPECT_TRUE(FailsWith(PutFile(*mirror_, "x", "x"), Code::kNoSpace));
  EXPECT_EQ(Must(mirror_->Space(".")).available, 0U);
  EXPECT_EQ(Health(*mirror_), "++");
  EXPECT_EQ(failures_, 0);
}

TEST_F(MirrorTest, AFileInOneDirectoryOnlyExists) {
  for (const Path& directory : both_) {
    Must(PutFile(env_, directory / "x", "abc"));
    EXPECT_THAT(Must(mirror_->List(".")), testing::Contains("x"));
    EXPECT_EQ(Must(mirror_->Stat("x")).size, 3U);
    EXPECT_EQ(Contents(*mirror_, "x"), "abc");
    Must(mirror_->Remove("x"));
    EXPECT_TRUE(FailsWith(mirror_->Remove("x"), Code::kNotFound));
    EXPECT_TRUE(FailsWith(mirror_->Open("x", OpenMode::kReadWrite), Code::kNotFound));
  }
  EXPECT_EQ(Health(*mirror_), "++");
}

TEST_F(MirrorTest, AWriteRestoresAnAbsentCopy) {
  for (const OpenMode mode : {OpenMode::kReadWrite, OpenMode::kCreate}) {
    env_.RemoveTree("/a/db");
    const auto file = Must(mirror_->Open("db", mode));
    Must(file->Write(0, AsBytes("O")));
    Must(file->Sync());
    env_.PowerCut(FakeEnv::Unsynced::kDropped);
    EXPECT_EQ(Contents(env_, "/a/db"), "Old");
    EXPECT_EQ(Health(*mirror_), "++");
  }
}

TEST_F(MirrorTest, AShortCopyIsReadPast) {
  Must(PutFile(env_, "/a/db", "o"));
  EXPECT_EQ(Contents(*mirror_, "db"), "old");
  const auto file = Must(mirror_->Open("db", OpenMode::kRead));
  std::string bytes(3, '\0');
  ASSERT_EQ(file->copies(), 2U);
  EXPECT_EQ(Must(file->ReadCopy(0, 0, AsMutableBytes(bytes))), 1U);
  EXPECT_EQ(Must(file->ReadCopy(1, 0, AsMutableBytes(bytes))), 3U);
}

TEST_F(MirrorTest, ARenameLeavesNoOldTarget) {
  Must(PutFile(env_, "/b/x", "new"));
  Must(mirror_->Rename("x", "db"));
  EXPECT_EQ(Contents(*mirror_, "db"), "new");
  EXPECT_TRUE(FailsWith(mirror_->Rename("x", "db"), Code::kNotFound));
  EXPECT_EQ(Contents(*mirror_, "db"), "new");
}

TEST_F(MirrorTest, ProbeFindsAnEmptiedDirectory) {
  Must(mirror_->Probe());
  env_.RemoveTree("/a");
  Must(mirror_->Probe());
  EXPECT_EQ(Health(*mirror_), "-+");
  EXPECT_EQ(failures_, 1);
  env_.RemoveTree("/b");
  EXPECT_TRUE(FailsWith(mirror_->Probe(), Code::kIo, "/b was removed"));
}

TEST_F(MirrorTest, ABareMountPointIsNeverLabelled) {
  const auto file = Must(mirror_->Open("db", OpenMode::kReadWrite));
  env_.RenameTree("/a", "/unmounted");
  env_.MakeDirectories("/a");
  env_.SetFault(FailUnder("/b"));
  EXPECT_FALSE(file->Sync());
  EXPECT_THAT(env_.Files("/a"), ElementsAre());
}

TEST_F(MirrorTest, DropsADirectoryOnAFullDiskAfterACrashTookTheSpareLabel) {
  mirror_.reset();
  env_.RemoveTree("/a/label.spare");
  Reload(both_);
  const SpaceInfo space = Must(env_.Space("/a"));
  env_.AddDevice("/a", space.total - space.available);
  env_.RemoveTree("/b");
  Must(mirror_->Probe());
  EXPECT_TRUE(mirror_->SyncDirectory("."));
}

}  // namespace
}  // namespace archivefs
