// What other work sees and does while a job on many extents is half done.

#include "../recovery/recover_fixture.h"
#include "fragmented_pool.h"
#include "pool/recovery/extract.h"
#include "pool/txn/extent_jobs.h"

namespace archivefs {
namespace {

class BetweenBatches : public FragmentedPool {
 protected:
  void RecoverFromTheDisks() {
    pool.CutPower();
    disaster::EmptyCache(pool);
    disaster::MustRecover(pool);
    Must(pool.Open());
  }
};

TEST_F(BetweenBatches, ExtentsThatAwaitRemovalAreNeverSeenAndHarmNoNewBytes) {
  BeginTruncation(5);
  std::string expected = contents.substr(0, 5);
  Must(pool.Write(image, kSize - 100, "past the end"));
  expected.resize(kSize - 100);
  expected += "past the end";
  Must(pool.Write(image, kSize - 200, "in the hole"));
  expected.replace(kSize - 200, 11, "in the hole");
  EXPECT_EQ(Must(CopyRange(pool.meta(), image, {kSize - 210, 30}, image, kSize - 50)), 30);
  expected.resize(kSize - 50);
  expected += expected.substr(kSize - 210, 30);

  for (const bool finish : {false, true}) {
    if (finish) Must(FinishPunches(pool.meta(), image));
    EXPECT_TRUE(Must(pool.Get("image")) == expected);
    EXPECT_EQ(Must(SeekHole(pool.meta(), image, 0)), 5);
    EXPECT_EQ(Must(SeekData(pool.meta(), image, 5)), kSize - 200);
    pool.ExpectSoundCatalog();
  }
  EXPECT_EQ(Must(GetAttributes(pool.meta(), image)).stored, 5 + 12 + 11 + 11);
}

TEST_F(BetweenBatches, ARecoveryPointHasAllOfATruncation) {
  BeginTruncation(5);
  pool.Flush();
  Must(pool.Write(image, 0, "lost"));
  pool.BackUpCatalog();
  RecoverFromTheDisks();
  EXPECT_EQ(Must(pool.Get("image")), contents.substr(0, 5));
  pool.ExpectSoundCatalog();
}

TEST_F(BetweenBatches, ARollbackUndoesAllOfATruncation) {
  pool.Flush();
  BeginTruncation(5);
  pool.Put("newer", "lost");
  pool.BackUpCatalog();
  RecoverFromTheDisks();
  EXPECT_TRUE(Must(pool.Get("image")) == contents);
  pool.ExpectSoundCatalog();
}

TEST_F(BetweenBatches, ABackupHasAllOfATruncation) {
  pool.Flush();
  BeginTruncation(5);
  pool.BackUpCatalog();
  pool.CutPower();
  const ScratchDirectory scratch;
  const Path out = scratch.path() / "out";
  const ExtractReport report =
      Must(Extract({.to = out, .config = pool.config()}, {}, pool.platform()));
  EXPECT_THAT(report.lost.files, testing::IsEmpty());
  EXPECT_EQ(Must(ReadFile(Env::Posix(), out / "image", kMiB)), contents.substr(0, 5));
  Must(pool.Open());
  RecoverFromTheDisks();
  EXPECT_EQ(Must(pool.Get("image")), contents.substr(0, 5));
  pool.ExpectSoundCatalog();
}

TEST_F(BetweenBatches, TheCommitsOfACompactionReplayFromTheBackups) {
  MakeCopy(kSize / 4);
  pool.Flush();
  Must(SetAttributes(pool.meta(), image, {.size = kSize - 100}));
  Must(pool->CompactAll({}));
  EXPECT_EQ(pool.Report().reclaimable_bytes, 0);
  RecoverFromTheDisks();
  EXPECT_TRUE(Must(pool.Get("image")) == contents.substr(0, kSize - 100));
  EXPECT_TRUE(Must(pool.Get("copy")) == contents.substr(0, kSize / 4));
  pool.ExpectSoundCatalog();
}

TEST_F(BetweenBatches, OneWriteReplacesManyExtentsInSeveralTransactions) {
  const std::string other = RandomBytes(kSize, 2);
  const uint64_t commits = Commits();
  EXPECT_EQ(Must(pool->writer().Write({image, 0, AsBytes(other)})), kSize);
  EXPECT_GT(Commits(), commits);
  EXPECT_TRUE(Must(pool.Get("image")) == other);
}

TEST_F(BetweenBatches, ReadsAndRepacksGoOnAfterTheirFirstBatchOfExtents) {
  std::string expected = contents;
  for (uint64_t at = 0; at < 4 * kSize;) {
    at += Must(CopyRange(pool.meta(), image, {at % kSize, kSize - at % kSize}, image, kSize + at));
  }
  for (int copy = 0; copy < 4; ++copy) expected += contents;
  EXPECT_TRUE(Must(pool.Get("image")) == expected);
  pool.MakeCold();
  EXPECT_EQ(pool.Report().unprotected_bytes, 0);
  EXPECT_TRUE(Must(pool.Get("image")) == expected);
}

}  // namespace
}  // namespace archivefs
