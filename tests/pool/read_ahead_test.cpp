#include <algorithm>
#include <functional>

#include "pool/txn/tree_walk.h"
#include "read_ahead_rig.h"

namespace archivefs {
namespace {

using testing::Each;
using testing::Le;

constexpr size_t kScanFileCount = 180;
constexpr size_t kScanFileSize = 20'000;

// `path_of` names each file, and `flush_of` says in which of six flushes it is written.
void WriteInSixFlushes(TestPool& pool, const std::function<std::string(size_t)>& path_of,
                       const std::function<size_t(size_t)>& flush_of) {
  for (size_t i = 0; i < kScanFileCount; ++i) pool.Create(path_of(i));
  for (size_t flush = 0; flush < 6; ++flush) {
    for (size_t i = 0; i < kScanFileCount; ++i) {
      if (flush_of(i) == flush) pool.Put(path_of(i), RandomBytes(kScanFileSize, i));
    }
    MakeColdAndMoveOn(pool);
  }
  ASSERT_EQ(WhereIs(pool, "tree").groups.size(), 3);
}

void ExpectTwoWakesEach(const std::function<std::string(size_t)>& path_of,
                        const std::function<size_t(size_t)>& flush_of) {
  TestPool pool(ThreeGroupsInTurn(16 * kMiB));
  WriteInSixFlushes(pool, path_of, flush_of);
  for (const bool backwards : {false, true}) {
    const GroupWakeCounter counter(pool);
    for (size_t n = 0; n < kScanFileCount; ++n) {
      const size_t i = backwards ? kScanFileCount - 1 - n : n;
      ASSERT_TRUE(Must(pool.Get(path_of(i))) == RandomBytes(kScanFileSize, i)) << i;
    }
    EXPECT_THAT(counter.Wakes(), Each(Le(2))) << "backwards: " << backwards;
    MakeColdAndMoveOn(pool);
  }
}

TEST(ReadAheadTest, AScanOfSixSubdirectoriesWakesEachGroupTwiceAtMost) {
  ExpectTwoWakesEach([](size_t i) { return fmt::format("tree/{}/{}", i / 30, i); },
                     [](size_t i) { return i / 30; });
}

TEST(ReadAheadTest, SoDoesOneOfFlushesThatAlternateFileByFileInADeepTree) {
  ExpectTwoWakesEach([](size_t i) { return fmt::format("tree/{}/{}/{}", i / 60, i / 12, i); },
                     [](size_t i) { return i % 6; });
}

TEST(ReadAheadTest, AStrayReadRecallsOneFragment) {
  TestPool pool({.cache_size = 32 * kMiB});
  const InodeId film = pool.Put("film", RandomBytes(12 * kMiB, 1));
  pool.MakeCold();
  Must(pool.Read(film, 3 * kMiB, 4 * kKiB));
  EXPECT_EQ(WhereIs(pool, "film").cached_bytes, 128 * kKiB);

  // The kernel reads this much around one page of a mapping.
  Must(pool.Read(film, 6 * kMiB, 4 * kMiB));
  EXPECT_EQ(WhereIs(pool, "film").cached_bytes, 4 * kMiB + 128 * kKiB);
}

TEST(ReadAheadTest, AFilmIsRecalledWholeOnceReadsInAnyOrderProveIt) {
  TestPool pool({.cache_size = 32 * kMiB});
  const std::string bytes = RandomBytes(12 * kMiB, 1);
  const InodeId film = pool.Put("film", bytes);
  pool.Put("other", RandomBytes(kMiB, 2));
  pool.MakeCold();
  for (const uint64_t at : {1U, 0U, 3U, 2U}) Must(pool.Read(film, at * kMiB, kMiB));
  EXPECT_EQ(WhereIs(pool, "film").cold_bytes, 8 * kMiB);
  Must(pool.Read(film, 4 * kMiB, kMiB));
  EXPECT_EQ(WhereIs(pool, "film").cold_bytes, 0);
  EXPECT_EQ(WhereIs(pool, "other").cached_bytes, 0);

  const uint64_t starts = pool.starts();
  pool.Pass(11min, 1min);
  EXPECT_TRUE(Must(pool.Get("film")) == bytes);
  EXPECT_EQ(pool.spinning(), 0);
  EXPECT_EQ(pool.starts(), starts);
}

TEST(ReadAheadTest, AFilmLargerThanTheCacheIsFedAheadAndSparesWhatIsUsedOften) {
  TestPool pool({.cache_size = 8 * kMiB});
  const std::string bytes = RandomBytes(20 * kMiB, 1);
  pool.Put("often", RandomBytes(kMiB, 2));
  pool.Flush();
  const InodeId film = pool.Put("film", bytes);
  pool.MakeCold();
  for (int use = 0; use < 3; ++use) {
    Must(pool.Get("often"));
    pool.Pass(2min, 1min);
  }
  constexpr uint64_t kStep = 256 * kKiB;
  for (uint64_t at = 0; at < bytes.size(); at += kStep) {
    bool right = false;
    const bool parked = pool->reader().Read({film, at, kStep}, [&](const Result<Bytes>& got) {
      right = got && AsText(*got) == std::string_view(bytes).substr(at, kStep);
    }) != nullptr;
    ASSERT_TRUE(right) << at;
    EXPECT_EQ(parked, at < Streams::kSequentialBytes) << at;
    if (at >= Streams::kSequentialBytes) Must(pool->spin().SleepNow({}));
  }
  EXPECT_EQ(WhereIs(pool, "often").cold_bytes, 0);
  const Wake last = Must(pool.meta().Lock()->wakes.All()).back();
  EXPECT_EQ(last.reason, "read-ahead");
  EXPECT_EQ(last.path, "/film");
}

TEST(ReadAheadTest, AScanStaysInItsDirectoryAndWakesNoOtherGroup) {
  TestPool pool(ThreeGroupsInTurn(16 * kMiB));
  for (size_t i = 0; i < 8; ++i) pool.Put(fmt::format("a/{}", i), RandomBytes(256 * kKiB, i));
  pool.Put("b/beside", RandomBytes(256 * kKiB, 8));
  MakeColdAndMoveOn(pool);
  pool.Put("a/elsewhere", RandomBytes(256 * kKiB, 9));
  MakeColdAndMoveOn(pool);

  const uint64_t starts = pool.starts();
  for (size_t i = 0; i < ReadAhead::kScanFiles; ++i) {
    EXPECT_EQ(WhereIs(pool, "a/7").cached_bytes, 0);
    Must(pool.Get(fmt::format("a/{}", i)));
  }
  EXPECT_EQ(WhereIs(pool, "a").cold_bytes, 256 * kKiB);
  EXPECT_EQ(WhereIs(pool, "b").cached_bytes, 0);
  EXPECT_EQ(pool.starts(), starts + 3);
}

TEST(ReadAheadTest, LookingAtTheStartOfEachFileIsNoScan) {
  TestPool pool;
  for (size_t i = 0; i < 10; ++i) pool.Put(fmt::format("{}", i), RandomBytes(512 * kKiB, i));
  pool.MakeCold();
  for (size_t i = 0; i < 10; ++i) Must(pool.Read(pool.Find(fmt::format("{}", i)), 0, 16 * kKiB));
  EXPECT_EQ(WhereIs(pool, "").cached_bytes, 10 * 128 * kKiB);
}

TEST(ReadAheadTest, FilesReadByOneProcessEachBringTheirNeighboursInTheBlob) {
  TestPool pool({.cache_size = 16 * kMiB});
  for (size_t i = 0; i < 12; ++i) pool.Put(fmt::format("{}", i), RandomBytes(64 * kKiB, i));
  pool.MakeCold();
  constexpr uint32_t kNoSuchProcess = 1U << 23;
  for (uint32_t i = 0; i < 5; ++i) {
    Must(pool->reader().ReadNow({pool.Find(fmt::format("{}", i)), 0, kMiB, kNoSuchProcess + i}));
  }
  EXPECT_EQ(WhereIs(pool, "").cold_bytes, 0);
}

TEST(ReadAheadTest, AScanLargerThanTheCacheKeepsHalfOfItAhead) {
  TestPool pool({.cache_size = 8 * kMiB});
  constexpr size_t kFiles = 64;
  for (size_t i = 0; i < kFiles; ++i) pool.Put(fmt::format("t/{}", i), RandomBytes(256 * kKiB, i));
  pool.MakeCold();
  size_t misses = 0;
  uint64_t cached_ahead = 0;
  for (size_t i = 0; i < kFiles; ++i) {
    if (WhereIs(pool, fmt::format("t/{}", i)).cold_bytes > 0) ++misses;
    Must(pool.Get(fmt::format("t/{}", i)));
    uint64_t ahead = 0;
    for (size_t j = i + 1; i % 4 == 3 && j < kFiles; ++j) {
      ahead += WhereIs(pool, fmt::format("t/{}", j)).cached_bytes;
    }
    cached_ahead = std::max(cached_ahead, ahead);
  }
  EXPECT_LE(misses, ReadAhead::kScanFiles + 3);  // Then one for every 4 MiB.
  EXPECT_EQ(cached_ahead, 4 * kMiB);
}

TEST(ReadAheadTest, TwoFilmsShareHalfOfTheCache) {
  TestPool pool({.cache_size = 16 * kMiB});
  const std::vector films = {pool.Put("a", RandomBytes(14 * kMiB, 1)),
                             pool.Put("b", RandomBytes(14 * kMiB, 2))};
  pool.MakeCold();
  uint64_t ahead = 0;
  for (const InodeId film : films) Must(pool.Read(film, 0, 5 * kMiB));
  for (const InodeId film : films) {
    Must(ForEachExtent(pool.meta(), film, {5 * kMiB, 9 * kMiB}, [&](const Extent& extent) {
      ahead += extent.length - pool->store().Missing(extent.blob, extent.in_blob()).bytes();
      return Status();
    }));
  }
  EXPECT_EQ(ahead, 8 * kMiB);
}

}  // namespace
}  // namespace archivefs
