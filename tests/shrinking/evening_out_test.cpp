// Narrow stripes and stranded room: what `status` says, and that its cure works.
#include <gtest/gtest.h>

#include "shelves.h"

namespace archivefs {
namespace {

using testing::HasSubstr;
using testing::Not;

// Leaves a nearly full pool with narrow stripes, and with a disk that has come back half empty.
// Returns the room that the pool had before.
uint64_t RebuildWithoutADisk(Archive& pool) {
  pool.Store(kOld, "file", pool.Report().space.available * 8 / 10);
  const uint64_t before = pool.Report().space.available;
  pool.Unplug(1);
  Must(pool->Rebuild(0s, {}));
  pool.MakeCold();
  pool.Replug(1);
  return before;
}

TEST(EveningOut, RestripeWinsBackTheRoomOfADiskThatReturns) {
  Archive pool({.disk_size = 10 * kMiB});
  const uint64_t before = RebuildWithoutADisk(pool);
  Must(pool->array().manager.Wake(kOld, Priority::kForeground, {}));
  EXPECT_LT(pool.Report().space.available, before / 2);
  EXPECT_THAT(pool.Problems(), HasSubstr("more space: archivectl restripe"));
  EXPECT_EQ(pool.Report().health, Health::kOk);
  EXPECT_GT(Must(pool->Restripe({})), 0);
  EXPECT_GT(pool.Report().space.available, before * 9 / 10);
  EXPECT_EQ(pool.Problems(), "");
  pool.ExpectSound();
}

TEST(EveningOut, SoDoesRebuildIfMostOfTheRoomIsStranded) {
  Archive pool({.disk_size = 10 * kMiB});
  const uint64_t before = RebuildWithoutADisk(pool);
  Must(pool->Rebuild(0s, {}));
  EXPECT_GT(pool.Report().space.available, before * 9 / 10);
  pool.ExpectSound();
}

TEST(EveningOut, ADiskThatJoinsAFullGroupGivesItsRoom) {
  Archive pool({.disk_size = 10 * kMiB});
  const uint64_t total = pool.Report().space.total;
  pool.Store(kOld, "file", total * 97 / 100);
  pool.env.AddDevice(TestPool::DiskPath(7), 10 * kMiB);
  Must(pool->disk_changer().Add(TestPool::DiskPath(7), {}));
  EXPECT_THAT(pool.Problems(), HasSubstr("filled unevenly"));
  Must(pool->Restripe({}));
  EXPECT_GT(pool.Report().space.available, total / 7);
  EXPECT_EQ(pool.Problems(), "");
  pool.ExpectSound();
}

TEST(EveningOut, MixedSizesAndTinyBlobsAreHealthy) {
  Archive pool({.disk_size = 6 * kMiB, .disk_sizes = {20 * kMiB, 12 * kMiB, 12 * kMiB, 12 * kMiB}});
  for (int i = 0; i < 20; ++i) pool.Store(kOld, fmt::format("tiny{}", i), 10);
  pool.Store(kOld, "wide", pool.Report().space.available / 3);
  EXPECT_EQ(pool.Problems(), "");
  pool.Store(kOld, "narrow", pool.Report().space.available * 7 / 10);
  Must(pool->Restripe({}));
  EXPECT_EQ(pool.Report().health, Health::kOk);
  EXPECT_THAT(pool.Problems(), HasSubstr("replace them with larger ones"));
  EXPECT_THAT(pool.Problems(), Not(HasSubstr("unevenly")));
  EXPECT_EQ(Must(pool->Restripe({})), 0);
}

TEST(EveningOut, AGroupThatIsShortOfADiskNeedsOneFirst) {
  Archive pool;
  pool.Store(kOld, "file", kMiB);
  Must(pool->retirer().RetireDisk("d1", {}));
  EXPECT_THAT(pool.Problems(), HasSubstr("(data = 3, not 4), and so takes more space: add a disk"));
}

}  // namespace
}  // namespace archivefs
