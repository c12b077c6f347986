#include "pool/io/recall.h"

#include "pool/txn/tree_ranges.h"
#include "read_ahead_rig.h"

namespace archivefs {
namespace {

Result<RecallEstimate> RecallPath(TestPool& pool, const std::string& path,
                                  const OpContext& op = {}) {
  return pool->RecallTrees(std::vector{pool.Find(path)}, op);
}

TEST(RecallTest, WakesEachGroupOnceAsTheEstimateSays) {
  TestPool pool(ThreeGroupsInTurn(16 * kMiB));
  for (size_t i = 0; i < 6; ++i) {
    pool.Put(fmt::format("tree/{}", i), RandomBytes(kMiB, i));
    pool.Put(fmt::format("other/{}", i), RandomBytes(128 * kKiB, i));
    MakeColdAndMoveOn(pool);
  }
  const GroupWakeCounter counter(pool);
  BlobRanges wanted;
  Must(CollectTreeRanges(pool.meta(), std::vector{pool.Find("tree"), pool.Find("tree/1")}, {},
                         wanted));
  const RecallEstimate estimate = Must(pool->EstimateRecall(wanted));
  EXPECT_EQ(estimate.cold_bytes, 6 * kMiB);
  EXPECT_EQ(estimate.wakes, 3);
  EXPECT_NEAR(std::chrono::duration<double>(estimate.time).count(), 30 + 6 * kMiB / 210e6, 1e-6);
  EXPECT_THAT(counter.Wakes(), testing::Each(0));

  Must(RecallPath(pool, "tree"));
  for (size_t i = 0; i < 6; ++i) {
    EXPECT_TRUE(Must(pool.Get(fmt::format("tree/{}", i))) == RandomBytes(kMiB, i));
  }
  EXPECT_EQ(Must(RecallPath(pool, "tree")).cold_bytes, 0);
  EXPECT_THAT(counter.Wakes(), testing::Each(1));
  EXPECT_EQ(WhereIs(pool, "other").cached_bytes, 0);
  EXPECT_EQ(pool->store().usage().pinned, 0);
}

TEST(RecallTest, TakesWhatFitsEvenFromAFullCacheAndRefusesMoreWithoutAWake) {
  TestPool pool({.cache_size = 8 * kMiB});
  pool.Put("tree/fits", RandomBytes(6 * kMiB + 512 * kKiB, 1));
  pool.Put("tree/more", RandomBytes(512 * kKiB, 2));
  pool.Put("often", RandomBytes(3 * kMiB, 3));
  pool.MakeCold();
  const uint64_t starts = pool.starts();
  EXPECT_TRUE(FailsWith(RecallPath(pool, "tree"), Code::kNoSpace, "has room for 7"));
  EXPECT_EQ(pool.starts(), starts);

  for (int use = 0; use < 3; ++use) {
    Must(pool.Get("often"));
    pool.Pass(2min, 1min);
  }
  Must(RecallPath(pool, "tree/fits"));
  EXPECT_EQ(WhereIs(pool, "tree/fits").cold_bytes, 0);
}

TEST(RecallTest, DecodesUpToParityAndFailsPastIt) {
  TestPool pool;
  pool.Put("file", RandomBytes(kMiB, 1));
  pool.MakeCold();
  pool.Unplug(1);
  pool.Unplug(2);
  Must(RecallPath(pool, "file"));
  EXPECT_EQ(WhereIs(pool, "file").cold_bytes, 0);

  pool->store().EvictAll();
  Must(pool->spin().SleepNow({}));
  pool.Unplug(3);
  EXPECT_TRUE(FailsWith(RecallPath(pool, "file"), Code::kIo, "could not be read"));
}

TEST(RecallTest, StopsWhenCancelled) {
  TestPool pool;
  pool.Put("file", RandomBytes(6 * kMiB, 1));
  pool.MakeCold();
  std::stop_source stop;
  const OpContext op{stop.get_token(), {}, [&](auto...) { stop.request_stop(); }};
  EXPECT_TRUE(FailsWith(RecallPath(pool, "file", op), Code::kCancelled));
  EXPECT_GT(WhereIs(pool, "file").cold_bytes, 0);
  EXPECT_EQ(pool->store().usage().pinned, 0);
}

}  // namespace
}  // namespace archivefs
