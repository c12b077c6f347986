#include "pool/io/pin_manager.h"

#include "pool/io/evict.h"
#include "pool/io/recall.h"
#include "pool/posix/create.h"
#include "pool/posix/rename.h"
#include "read_ahead_rig.h"

namespace archivefs {
namespace {

class PinsTest : public testing::Test {
 protected:
  Status Pin(const std::string& path) {
    const std::vector tops{pool_.Find(path)};
    TRY(pool_->pins().Add(tops, {}));
    TRY(pool_->RecallTrees(tops, {}));
    return {};
  }

  void Move(const std::string& name, const std::string& from, const std::string& to) {
    Must(Rename(pool_.meta(), pool_.Find(from), name, pool_.Find(to), name, RenameMode{}));
  }

  void EvictEverything() { Must(pool_->Evict(kRootInode, {}, nullptr)); }
  uint64_t Cold(const std::string& path) { return WhereIs(pool_, path).cold_bytes; }

  TestPool pool_{{.cache_size = 8 * kMiB}};
};

TEST_F(PinsTest, APinOutlastsEvictionPressureAndAPowerCutUntilItIsRemoved) {
  pool_.Put("keep/a", RandomBytes(2 * kMiB, 1));
  pool_.MakeCold();
  Must(Pin("keep"));
  pool_.CutPower(FakeEnv::Unsynced::kDropped);
  Must(pool_.Open());
  Must(Pin("keep"));  // The cache's own files are not synced.
  pool_.Reopen();
  pool_->store().EvictAll();  // Before any walk.
  pool_.Put("flood", RandomBytes(12 * kMiB, 2));
  pool_.MakeCold();
  EXPECT_EQ(Cold("keep"), 0);

  Must(pool_->pins().Remove(std::vector{pool_.Find("keep")}, {}));
  EvictEverything();
  EXPECT_EQ(Cold("keep"), 2 * kMiB);
}

TEST_F(PinsTest, CoversLaterFilesThroughDestageWithNoWalk) {
  pool_.Create("keep/empty");
  Must(Pin("keep"));
  pool_.Put("keep/sub/whole", RandomBytes(kMiB, 1));
  pool_.MakeCold();
  pool_.Put("keep/repacked", RandomBytes(100'000, 2));
  pool_.Put("dead", RandomBytes(100'000, 3));
  pool_.Delete("dead");
  pool_.MakeCold();
  pool_.Put("other", RandomBytes(kMiB, 4));
  pool_.MakeCold();
  EXPECT_EQ(Cold("keep"), 0);
  EXPECT_EQ(Cold("other"), kMiB);
}

TEST_F(PinsTest, FollowsDataThroughCompaction) {
  pool_.Put("keep", RandomBytes(100'000, 1));
  for (size_t i = 0; i < 6; ++i) pool_.Put(fmt::format("{}", i), RandomBytes(100'000, i));
  pool_.MakeCold();
  Must(Pin("keep"));
  const auto blob = [&] {
    const InodeId file = pool_.Find("keep");
    return Must(pool_.meta().Lock()->extents.Within(file, kWholeFile)).at(0).blob;
  };
  const BlobId before = blob();
  for (size_t i = 0; i < 6; ++i) pool_.Delete(fmt::format("{}", i));
  Must(pool_->CompactAll({}));
  ASSERT_NE(blob(), before);
  pool_->store().EvictAll();
  EXPECT_EQ(Cold("keep"), 0);
}

TEST_F(PinsTest, CoversWhatIsMovedOrLinkedInAndNotWhatIsMovedOut) {
  for (const char* path : {"keep/out", "loose/in", "loose/linked"}) {
    pool_.Put(path, RandomBytes(kMiB, 1));
    pool_.Flush();
  }
  Must(Pin("keep"));
  Move("in", "loose", "keep");
  Move("out", "keep", "loose");
  Must(Link(pool_.meta(), pool_.Find("loose/linked"), pool_.Find("keep"), "link"));
  EvictEverything();
  EXPECT_EQ(Cold("keep"), 0);
  EXPECT_EQ(Cold("loose/out"), kMiB);
}

TEST_F(PinsTest, ColdDataThatIsMovedInWakesNothingAndComesWithTheNextWake) {
  pool_.Create("keep/empty");
  pool_.Put("loose/in", RandomBytes(kMiB, 1));
  pool_.Put("other", RandomBytes(kMiB, 2));
  Must(Pin("keep"));
  pool_.MakeCold();
  Move("in", "loose", "keep");
  pool_.Pass(10s);
  EXPECT_EQ(pool_.spinning(), 0);
  EXPECT_EQ(Cold("keep"), kMiB);

  Must(pool_.Read(pool_.Find("other"), 0, 1));
  pool_.Pass(2s);
  EXPECT_EQ(Cold("keep"), 0);
}

TEST_F(PinsTest, RefusesWhatCannotFitWithTheFigures) {
  pool_.Put("fits", RandomBytes(5 * kMiB + 512 * kKiB, 1));
  pool_.Put("more", RandomBytes(512 * kKiB, 2));
  pool_.MakeCold();
  Must(Pin("fits"));
  EXPECT_TRUE(FailsWith(Pin("more"), Code::kNoSpace, "pins may take 6"));
  EXPECT_THAT(Must(pool_.meta().Lock()->inodes.Pins()), testing::ElementsAre(pool_.Find("fits")));
}

TEST_F(PinsTest, ATreeThatOutgrowsTheLimitLeavesRoomForTheLog) {
  pool_.Put("keep/first", RandomBytes(kMiB, 1));
  Must(Pin("keep"));
  pool_.Put("keep/large", RandomBytes(12 * kMiB, 2));
  pool_.Flush();
  EvictEverything();
  EXPECT_LE(pool_->store().usage().pinned, 6 * kMiB);
  EXPECT_EQ(Cold("keep/first"), 0);
}

TEST_F(PinsTest, NeighboursOfSmallPinnedFilesDoNotFillTheCache) {
  pool_.Create("keep/empty");
  Must(Pin("keep"));
  for (size_t i = 0; i < 80; ++i) {
    pool_.Put(fmt::format("{}/{}", i % 10 == 0 ? "keep" : "loose", i), RandomBytes(100'000, i));
    if (i % 10 == 9) pool_.Pass(5s);
  }
  pool_.Flush();
  EvictEverything();
  EXPECT_EQ(Cold("keep"), 0);
  EXPECT_LT(pool_->store().usage().pinned, 3 * kMiB);
}

TEST_F(PinsTest, AnIdlePoolWithPinsTouchesNothing) {
  pool_.Put("keep/a", RandomBytes(kMiB, 1));
  Must(Pin("keep"));
  pool_.MakeCold();
  pool_.Reopen();
  pool_.Pass(2min);
  const uint64_t calls = pool_.env.Calls();
  pool_.Pass(24h, 10min);
  EXPECT_EQ(pool_.env.Calls(), calls);
}

}  // namespace
}  // namespace archivefs
