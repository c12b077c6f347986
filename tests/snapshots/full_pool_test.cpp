// A pool that snapshots have filled says so, and gives the space back when they are deleted.

#include <random>

#include "../pool/test_pool.h"
#include "pool/posix/attributes.h"
#include "pool/posix/create.h"
#include "pool/txn/snapshots.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

class FullOfSnapshotsTest : public testing::TestWithParam<bool> {
 protected:
  static bool flushes_first() { return GetParam(); }

  // Writes files until the pool refuses one, and returns how many bytes it took.
  uint64_t Fill(const std::string& prefix) {
    constexpr size_t kSize = 100'000;
    for (uint64_t bytes = 0;; bytes += kSize) {
      const std::string name = prefix + std::to_string(bytes);
      const Result<Inode> file = MakeNode(pool.meta(), {}, kRootInode, name, S_IFREG | 0644);
      if (!file) return bytes;
      names.push_back(name);
      const Status written = pool.Write(file->id, 0, RandomBytes(kSize, bytes));
      pool->writer().Finish(file->id);
      if (!written) return bytes;
    }
  }

  void DeleteSnapshotsAndExpectTheSpaceBack(uint64_t capacity) {
    const std::vector<Snapshot> snapshots = pool.meta().Lock()->snapshots.AllNamed();
    for (const Snapshot& snapshot : snapshots) Must(DeleteSnapshot(pool.meta(), snapshot.name));
    Must(PurgeHistory(pool.meta()));
    pool.Pass(5s);
    EXPECT_GT(Fill("again"), capacity * 8 / 10);
    pool.Flush();
    pool.ExpectSoundCatalog();
  }

  TestPool pool{{.disks = 3, .data = 2, .parity = 1, .group_size = 3, .disk_size = 6 * kMiB}};
  std::vector<std::string> names;
};

TEST_P(FullOfSnapshotsTest, DeletingFilesFreesNothingAndDeletingTheSnapshotDoes) {
  for (int i = 0; i < 1500; ++i) {
    pool.Create(names.emplace_back(fmt::format("{:x<200}", i)));
  }
  const uint64_t capacity = Fill("first");
  if (flushes_first()) pool.Flush();
  Must(CreateSnapshot(pool.meta(), "all of it"));
  const InodeId kept = pool.Find(names.front());
  for (const std::string& name : std::span(names).subspan(1)) pool.Delete(name);
  pool.Pass(5s);

  const PoolStatus status = pool.Report();
  EXPECT_EQ(status.snapshots.count, 1);
  EXPECT_GE(status.snapshots.bytes, capacity);
  const auto low = std::ranges::find(status.problems, Concern::kLowSpace, &Problem::concern);
  ASSERT_NE(low, status.problems.end());
  EXPECT_THAT(low->what, HasSubstr("(all of it)"));
  EXPECT_TRUE(
      FailsWith(pool.Write(kept, 0, RandomBytes(kMiB, 0)), Code::kNoSpace, "1 snapshot holds"));
  DeleteSnapshotsAndExpectTheSpaceBack(capacity);
}

// Changes of attributes are never refused, and each snapshot makes the next round grow the catalog.
TEST_P(FullOfSnapshotsTest, HistoryThatOutgrowsTheBackupsCanStillBeDeleted) {
  std::vector<InodeId> files;
  files.reserve(1000);
  for (int i = 0; i < 1000; ++i) files.push_back(pool.Create(fmt::format("d/{}", i)));
  const uint64_t capacity = Fill("first");
  if (flushes_first()) pool.Flush();
  std::mt19937_64 random(1);
  for (int round = 0; round < 25; ++round) {
    Must(CreateSnapshot(pool.meta(), std::to_string(round)));
    for (const InodeId file : files) {
      const Timestamp time{static_cast<int64_t>(random() >> 8),
                           static_cast<uint32_t>(random() >> 35)};
      Must(SetAttributes(pool.meta(), file, {.atime = time, .mtime = time}));
    }
    if (flushes_first()) pool.Pass(3s);
  }
  for (const std::string& name : names) pool.Delete(name);
  pool.Pass(5s);
  pool.Reopen();
  DeleteSnapshotsAndExpectTheSpaceBack(capacity);
}

TEST_P(FullOfSnapshotsTest, TheirSpaceComesBackAlthoughLiveFilesTookAllTheRest) {
  constexpr uint64_t kOld = 4 * kMiB;
  for (int i = 0; i < 1500; ++i) pool.Create(fmt::format("old/{:x<200}", i));
  pool.Put("large", RandomBytes(kOld, 1));
  Must(CreateSnapshot(pool.meta(), "s"));
  pool.Flush();
  Fill("live");
  if (flushes_first()) pool.Flush();
  pool.Delete("large");
  for (int i = 0; i < 1500; ++i) {
    pool.Delete(fmt::format("old/{:x<200}", i));
    if (i % 500 == 0) pool.Pass(3s);
  }
  DeleteSnapshotsAndExpectTheSpaceBack(kOld);
  EXPECT_TRUE(Must(pool.Get("live0")) == RandomBytes(100'000, 0));
}

INSTANTIATE_TEST_SUITE_P(FlushedOrNot, FullOfSnapshotsTest, testing::Bool());

}  // namespace
}  // namespace archivefs
