// Retiring a disk whose own group cannot take its data.
#include <gtest/gtest.h>

#include "shelves.h"

namespace archivefs {
namespace {

RetireReport MustRetireDisk(Archive& pool, size_t disk) {
  RetireReport report = Must(pool->retirer().RetireDisk(fmt::format("d{}", disk), {}));
  EXPECT_THAT(report.problems, testing::IsEmpty());
  EXPECT_EQ(report.removed.size(), 1);
  return report;
}

TEST(DiskRetire, GoesDownToTheLastDiskOfAGroup) {
  Archive pool(Shelves());
  pool.Store(kOld, "moved", 3 * kMiB);
  const std::vector<size_t> disks = pool.DisksOf(kOld);
  EXPECT_EQ(MustRetireDisk(pool, disks[0]).moved_bytes, 0);
  EXPECT_EQ(MustRetireDisk(pool, disks[1]).moved_bytes, 3 * kMiB);
  EXPECT_THAT(pool.Shards(disks[2]), testing::IsEmpty());
  pool.Reopen();
  EXPECT_THAT(pool.Problems(), testing::HasSubstr("too few disks"));
  pool.ExpectSound();

  // The disk that is left is never woken for a backup, and a flush does not rely on it.
  Must(pool->array().manager.Wake(kOld, Priority::kForeground, {}));
  pool.Create("empty");
  pool.files["empty"];
  pool.Pass(5min, 10s);
  pool.MakeCold();
  const uint64_t starts = pool.starts();
  pool.Pass(72h, 1h);
  EXPECT_EQ(pool.starts(), starts);
  pool.LoseCacheAndRecover();

  MustRetireDisk(pool, disks[2]);
  EXPECT_TRUE(pool.IsGone(kOld));
  EXPECT_EQ(pool.Problems(), "");
  pool.ExpectSound();
}

TEST(DiskRetire, MovesOnlyWhatTheGroupHasNoRoomFor) {
  Archive pool(Shelves(2, 16 * kMiB));
  const uint64_t size = pool.Report().space.total / 2 * 7 / 10;
  pool.Store(kOld, "file", size);
  const RetireReport report = MustRetireDisk(pool, pool.DisksOf(kOld)[0]);
  EXPECT_GT(report.moved_bytes, size / 4);
  EXPECT_LT(report.moved_bytes, size / 2);
  pool.ExpectSound();
}

TEST(DiskRetire, UsesAnotherGroupIfTheTierIsFull) {
  Archive pool({.disks = 12,
                .data = 2,
                .parity = 1,
                .disk_size = 8 * kMiB,
                .pool_keys = "layout = 'tiered'"});
  pool.Store(kOld, "file", pool.Report().space.total / 2 * 7 / 10);
  EXPECT_GT(MustRetireDisk(pool, pool.DisksOf(kOld)[0]).moved_bytes, 0);
  EXPECT_EQ(pool.Problems(), "");
  pool.ExpectSound();
}

TEST(DiskRetire, TakesADeadGroupApartDiskByDisk) {
  Archive pool(Shelves());
  pool.Store(kOld, "lost", kMiB);
  pool.Store(kNew, "kept", kMiB);
  const std::vector<size_t> disks = pool.DisksOf(kOld);
  for (const size_t disk : disks) pool.Unplug(disk);
  pool.Reopen();
  const std::string first = fmt::format("d{}", disks[0]);
  EXPECT_TRUE(FailsWith(pool->retirer().RetireDisk(first, {}), Code::kUnavailable, "/lost"));
  pool.Remove("lost");
  for (const size_t disk : disks) MustRetireDisk(pool, disk);
  EXPECT_EQ(pool.Problems(), "");
  pool.ExpectSound();
}

}  // namespace
}  // namespace archivefs
