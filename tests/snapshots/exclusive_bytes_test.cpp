// What deleting a snapshot is said to free, and what it does free.
#include "pool/snapshots/exclusive_bytes.h"

#include <random>

#include "tree_fixture.h"

namespace archivefs {
namespace {

class ExclusiveBytesTest : public TreeFixture {
 protected:
  uint64_t Exclusive(const std::string& name) const {
    const uint64_t epoch = Must(GetSnapshot(*pool.meta().Lock(), name)).epoch;
    return Must(MeasureExclusiveBytes(pool.meta(), {}))[epoch];
  }
  uint64_t retained() const { return pool.meta().Lock()->blobs.retained_bytes(); }

  // Returns how many bytes that frees.
  uint64_t Drop(const std::string& name) const {
    const uint64_t before = retained();
    Must(DeleteSnapshot(pool.meta(), name));
    Must(PurgeHistory(pool.meta()));
    return before - retained();
  }

  // Writes to a file as the daemon would, which flushes when the log is full.
  Status WriteAndFlush(InodeId file, uint64_t offset, size_t size) const {
    const std::string data = RandomBytes(size, offset);
    if (Status written = pool.Write(file, offset, data); !written.Is(Code::kLogFull))
      return written;
    pool.Flush();
    return pool.Write(file, offset, data);
  }
};

TEST_F(ExclusiveBytesTest, BytesThatACopyKeepsElsewhereDoNotCount) {
  pool.Put("a", RandomBytes(1000, 1));
  Snap("one");
  pool.Delete("a");
  EXPECT_EQ(Exclusive("one"), 1000);
  Must(CopyRange(pool.meta(), pool.Find(In("one", "/a")), {100, 300}, pool.Create("part"), 0));
  EXPECT_EQ(Exclusive("one"), 700);
  Snap("two");
  pool.Delete("part");
  EXPECT_EQ(Exclusive("one"), 700);
  EXPECT_EQ(Exclusive("two"), 0);
  EXPECT_EQ(Drop("one"), 700);
  EXPECT_EQ(Exclusive("two"), 300);
}

TEST_F(ExclusiveBytesTest, EachDeletionFreesWhatWasListed) {
  std::mt19937_64 random(1);
  Fragment("0", 1500);
  pool.Put("1", RandomBytes(3000, 1));
  std::vector<std::string> names;
  for (int version = 0; version < 12; ++version) {
    names.push_back(std::to_string(version));
    Snap(names.back());
    for (int change = 0; change < 6; ++change) {
      const InodeId file = pool.Find(std::to_string(random() % 2));
      const InodeId old = pool.Find(In(names[random() % names.size()], "/0"));
      const Range range{random() % 2000, 1 + random() % 1000};
      if (change % 3 == 0) {
        Must(CopyRange(pool.meta(), old, range, file, random() % 2000));
      } else {
        Must(pool.Write(file, range.offset, RandomBytes(range.length, random())));
      }
    }
    if (version == 6) Must(pool->CompactAll({}));
  }
  std::shuffle(names.begin(), names.end(), random);
  for (const std::string& name : names) {
    const uint64_t listed = Exclusive(name);
    EXPECT_EQ(Drop(name), listed) << name;
  }
  EXPECT_EQ(retained(), 0);
}

TEST_F(ExclusiveBytesTest, ACompactionMeanwhileCountsNothingTwice) {
  pool.Put("a", RandomBytes(3000, 1));
  pool.Flush();
  Change("a", {.size = 1000});
  Snap("s");
  pool.Delete("a");
  uint64_t most_met = 0;
  const OpContext op{.progress = [&](std::string_view, uint64_t done, uint64_t) {
    most_met = std::max(most_met, done);
    Must(pool->CompactAll({}));
  }};
  EXPECT_EQ(Must(MeasureExclusiveBytes(pool.meta(), op)).begin()->second, 1000);
  EXPECT_EQ(most_met, 2000) << "the first pass must meet the bytes in both blobs";
}

TEST_F(ExclusiveBytesTest, TenThousandSnapshotsTakeLittleWorkEach) {
  constexpr size_t kSnapshots = 10'000;
  const InodeId file = pool.Create("file");
  for (size_t i = 0; i < kSnapshots; ++i) {
    if (i % 10 == 0) Must(pool.Write(file, 0, "x"));
    Must(Must(pool.meta().LockForUpdate())
             ->TakeSnapshot({.kind = SnapshotKind::kNamed, .name = std::to_string(i)}));
    if (i % 10 == 0) Change("file", {.size = 0});
  }
  Must(pool.meta().Commit());
  const uint64_t before = work();
  EXPECT_EQ(Must(MeasureExclusiveBytes(pool.meta(), {})).size(), kSnapshots / 10);
  EXPECT_LT(work() - before, 10 * kSnapshots);
}

TEST_F(ExclusiveBytesTest, ADeletionInAFullPoolSurvivesAKillAndGivesAWriteTheSpace) {
  Fragment("pieces", 2000);
  const InodeId filler = pool.Create("filler");
  uint64_t size = 0;
  while (WriteAndFlush(filler, size, kMiB)) size += kMiB;
  Snap("s");
  pool.Delete("pieces");
  pool.Delete("filler");
  pool.Flush();
  ASSERT_EQ(ErrnoOf(WriteAndFlush(pool.Create("new"), 0, 2 * kMiB)), ENOSPC);

  Must(DeleteSnapshot(pool.meta(), "s"));
  Must(Must(pool.meta().LockForUpdate())->PurgeHistory());
  ASSERT_GT(retained(), 0) << "one batch has done all the work";
  Must(pool.meta().Commit());
  pool.CutPower();
  Must(pool.Open());
  EXPECT_FALSE(Exists(In("s")));
  EXPECT_EQ(retained(), 0);
  for (uint64_t at = 0; at < size * 3 / 4; at += kMiB)
    Must(WriteAndFlush(pool.Find("new"), at, kMiB));
  pool.ExpectSoundCatalog();
}

}  // namespace
}  // namespace archivefs
