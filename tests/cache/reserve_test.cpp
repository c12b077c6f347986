#include "cache/reserve.h"
#include "support/scratch.h"

#include <set>

#include "helpers.h"
#include "mirror_fixture.h"

namespace archivefs {
namespace {

class ReserveTest : public testing::Test {
 protected:
  ReserveTest() { env_.AddDevice("/d", 4 * kMiB); }

  std::unique_ptr<Reserve> Create() { return Reserve::Create(env_, "/d/ballast", kMiB); }
  uint64_t Held() { return Must(env_.Stat("/d/ballast")).allocated; }

  FakeEnv env_;
};

TEST_F(ReserveTest, GivesExactlyItsSizeOnAFullDisk) {
  const auto reserve = Create();
  FillDisk(env_, "/d/other");
  const auto file = Must(reserve->Open("/d/db", OpenMode::kCreate));
  Must(file->Write(0, AsBytes("x")));
  EXPECT_GT(Held(), kMiB / 2);
  Must(file->Write(0, AsBytes(std::string(kMiB, 'x'))));
  EXPECT_TRUE(FailsWith(file->Write(kMiB, AsBytes("x")), Code::kNoSpace));
  EXPECT_TRUE(FailsWith(reserve->Refill(), Code::kNoSpace));
  Must(env_.Remove("/d/other"));
  Must(reserve->Refill());
  EXPECT_EQ(Held(), kMiB);
}

TEST_F(ReserveTest, AWholeBallastCostsNothing) {
  Create();
  std::vector<Path> written;
  env_.SetFault(RecordWrites(written));
  const auto reserve = Create();
  const uint64_t calls = env_.Calls();
  Must(reserve->Refill());
  EXPECT_EQ(env_.Calls(), calls);
  EXPECT_THAT(written, testing::IsEmpty());
}

TEST_F(ReserveTest, StartsOnANearlyFullDiskAndHoldsWhatThereIs) {
  FillDisk(env_, "/d/other", kMiB / 2);
  auto reserve = Create();
  EXPECT_TRUE(FailsWith(reserve->Refill(), Code::kNoSpace));
  EXPECT_EQ(Held(), kMiB / 2);
  reserve = Create();
  Must(PutFile(*reserve, "/d/db", std::string(kMiB / 2, 'x')));
}

TEST_F(ReserveTest, AFailedSyncIsNotTriedAgain) {
  const auto reserve = Create();
  const auto file = Must(reserve->Open("/d/db", OpenMode::kCreate));
  env_.SetFault(FailUnder("/d/db", FakeEnv::Op::kSync, ENOSPC));
  const uint64_t calls = env_.Calls();
  EXPECT_TRUE(FailsWith(file->Sync(), Code::kNoSpace));
  EXPECT_EQ(env_.Calls(), calls + 1);
}

TEST_F(ReserveTest, HoldsRealBlocksWhereAllocatingTakesNone) {
  env_.AllocateSparsely("/d");
  Must(Must(env_.Open("/d/ballast", OpenMode::kCreate))->Allocate(kMiB));
  ASSERT_EQ(Held(), 0);
  const auto reserve = Create();
  EXPECT_EQ(Held(), kMiB);
  const std::string ballast = Contents(env_, "/d/ballast");
  std::set<std::string> words;
  for (size_t at = 0; at < ballast.size(); at += 8) words.insert(ballast.substr(at, 8));
  EXPECT_EQ(words.size(), kMiB / 8) << "repeats would be compressed away";

  Must(PutFile(env_, "/d/other", std::string(3 * kMiB, 'x')));
  Must(PutFile(*reserve, "/d/db", std::string(kMiB, 'x')));
  Must(Must(env_.Open("/d/db", OpenMode::kReadWrite))->Truncate(kMiB / 2));
  EXPECT_TRUE(FailsWith(reserve->Refill(), Code::kNoSpace));
  EXPECT_EQ(Held(), kMiB / 2);
  Must(env_.Remove("/d/other"));
  Must(reserve->Refill());
  EXPECT_EQ(Held(), kMiB);
}

TEST_F(MirrorTest, ASparseBallastIsNotHiddenByItsMirror) {
  env_.AllocateSparsely("/b");
  Must(Must(mirror_->Open("ballast", OpenMode::kCreate))->Allocate(kMiB));
  Reserve::Create(*mirror_, "ballast", kMiB);
  EXPECT_EQ(Must(env_.Stat("/b/ballast")).allocated, kMiB);
}

TEST_F(MirrorTest, ARefilledDirectoryGetsItsOwnBallast) {
  Reserve::Create(*mirror_, "ballast", kMiB);
  env_.RemoveTree("/b/ballast");
  const auto reserve = Reserve::Create(*mirror_, "ballast", kMiB);
  FillDisk(env_, "/b/other");
  Must(PutFile(*reserve, "wal", std::string(kMiB, 'x')));
  EXPECT_EQ(Health(*mirror_), "++");
}

TEST_F(MirrorTest, AFullDirectoryIsReconciledFromItsBallastAndTakesItBack) {
  const std::string wal = RandomBytes(2 * kMiB, 1);
  Reserve::Create(*mirror_, "ballast", 4 * kMiB);
  Must(PutFile(env_, "/a/wal", wal));
  Must(PutFile(env_, "/b/wal", RandomBytes(wal.size(), 2)));
  FillDisk(env_, "/b/other");
  Reload(both_);
  EXPECT_EQ(Health(*mirror_), "++");
  EXPECT_TRUE(Contents(env_, "/b/wal") == wal);

  FillDisk(env_, "/b/more");
  Must(PutFile(*Reserve::Create(*mirror_, "ballast", 4 * kMiB), "db", RandomBytes(3 * kMiB, 3)));
  EXPECT_EQ(Health(*mirror_), "++");
}

TEST_F(MirrorTest, AFailedSyncOfAMatchingCopyIsNotTriedAgain) {
  Reserve::Create(*mirror_, "ballast", kMiB);
  Must(PutFile(*mirror_, "wal", "same"));
  bool failed = false;
  env_.SetFault([&](Op op, const Path& path) {
    auto error = failed ? std::nullopt : FailUnder("/b/wal", Op::kSync, ENOSPC)(op, path);
    failed = failed || error;
    return error;
  });
  Reload(both_);
  env_.SetFault(nullptr);
  EXPECT_EQ(Health(*mirror_), "+-");
}

TEST_F(MirrorTest, AShortBallastIsNotTakenForAWholeSmallerOne) {
  Reserve::Create(*mirror_, "ballast", 4 * kMiB);
  Must(Must(env_.Open("/b/ballast", OpenMode::kReadWrite))->Truncate(kMiB));
  FillDisk(env_, "/b/other");
  for (const uint64_t size : {4 * kMiB, 2 * kMiB}) {
    EXPECT_TRUE(FailsWith(Reserve::Create(*mirror_, "ballast", size)->Refill(), Code::kNoSpace));
  }
}

// The copy would fit, but a checkpoint of it would not, and that would fail the whole mount.
TEST_F(MirrorTest, ADirectoryWhoseBallastIsTooSmallIsLeftOutUntilItHasRoom) {
  const std::string wal = RandomBytes(2 * kMiB, 1);
  Reserve::Create(*mirror_, "ballast", 3 * kMiB);
  Must(PutFile(env_, "/a/wal", wal));
  FillDisk(env_, "/b/other");
  Reload(both_);
  EXPECT_EQ(Health(*mirror_), "+-");

  Must(env_.Remove("/b/other"));
  Reload(both_);
  EXPECT_EQ(Health(*mirror_), "++");
  EXPECT_TRUE(Contents(env_, "/b/wal") == wal);
}

}  // namespace
}  // namespace archivefs
