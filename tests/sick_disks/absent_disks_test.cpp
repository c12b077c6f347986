// What is left behind when a disk has been away, or its joining has been undone.
#include <gtest/gtest.h>

#include "../pool/test_pool.h"
#include "pool/recovery/recover.h"

namespace archivefs {
namespace {

SpaceTotals SpaceOf(TestPool& pool) { return pool->Space(*pool.meta().Lock()); }

// The pool accepts all that it has room for, and then a disk goes away before the flush.
TEST(AbsentDisks, WhatWasAcceptedCanBeFlushedOnceTheGroupIsWholeAgain) {
  for (const uint32_t data : {3U, 4U}) {
    for (const bool replaced : {false, true}) {
      SCOPED_TRACE(testing::Message() << data << " data shards, replaced: " << replaced);
      TestPool pool({.data = data, .disk_size = 8 * kMiB, .cache_size = 128 * kMiB});
      const std::string first = RandomBytes(SpaceOf(pool).available / 4, 1);
      pool.Put("first", first);
      pool.MakeCold();
      const std::string second = RandomBytes(SpaceOf(pool).available - 4096, 2);
      pool.Put("second", second);

      pool.Unplug(6);
      Must(pool->Rebuild(0s, {}));
      EXPECT_TRUE(FailsWith(pool->Flush({}), Code::kNoSpace, "Disk d6 is out of use"));
      EXPECT_EQ(SpaceOf(pool).available, 0);
      if (replaced) {
        pool.env.AddDevice(TestPool::DiskPath(9), 8 * kMiB);
        Must(pool->disk_changer().Replace("d6", TestPool::DiskPath(9), {}));
      } else {
        pool.Replug(6);
      }
      pool.MakeCold();
      EXPECT_TRUE(Must(pool->Scrub({100}, {})).all_well());
      EXPECT_TRUE(Must(pool.Get("first")) == first && Must(pool.Get("second")) == second);
    }
  }
}

TEST(AbsentDisks, ARecoveryKnowsANewDiskThatHasShards) {
  TestPool pool;
  pool.Put("file", RandomBytes(8 * kMiB, 1));
  pool.MakeCold();
  pool.env.AddDevice(TestPool::DiskPath(9), 64 * kMiB);
  pool.Unplug(1);
  int steps = 0;
  const OpContext op{.progress = [&](std::string_view, uint64_t, uint64_t) {
    if (++steps == 2) pool.env.CutPowerAfter(1);
  }};
  EXPECT_FALSE(pool->disk_changer().Replace("d1", TestPool::DiskPath(9), op));
  pool.CutPower();
  ASSERT_THAT(pool.Shards(9), testing::Not(testing::IsEmpty()));
  pool.env.RemoveTree("/cache1");
  pool.env.AddDevice("/cache1", kGiB);
  EXPECT_THAT(Must(Recover(pool.config(), {}, pool.platform())).missing_disks, testing::IsEmpty());
  Must(pool.Open());
  EXPECT_EQ(Must(pool->Rebuild(0s, {})).unfinished_blobs, 0);
  EXPECT_TRUE(Must(pool->Scrub({100}, {})).all_well());
}

TEST(AbsentDisks, ANewDiskGetsAFreeNameAfterASwapAndARetirement) {
  TestPool pool;
  pool.Close();
  pool.env.RenameTree(TestPool::DiskPath(1), "/unplugged/1");
  pool.env.RenameTree(TestPool::DiskPath(6), TestPool::DiskPath(1));
  pool.env.RenameTree("/unplugged/1", TestPool::DiskPath(6));
  Must(pool.Open());
  Must(pool->Scrub({100}, {}));
  Must(pool->retirer().RetireDisk("d1", {}));
  pool.env.AddDevice(TestPool::DiskPath(9), 64 * kMiB);
  EXPECT_EQ(Must(pool->disk_changer().Add(TestPool::DiskPath(9), {})).name, "d7");
}

class UndoneReplace : public testing::Test {
 protected:
  // Leaves d8 with the label of an interrupted replace, and then gives its number to d9.
  UndoneReplace() {
    pool.Put("file", contents);
    pool.MakeCold();
    for (const size_t disk : {8U, 9U}) pool.env.AddDevice(TestPool::DiskPath(disk), 64 * kMiB);
    pool.SetFault([&](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
      const bool saves = op == FakeEnv::Op::kWrite && path.string().starts_with("/etc");
      if (saves) pool.env.CutPowerAfter(1);
      return std::nullopt;
    });
    pool.Unplug(1);
    EXPECT_FALSE(pool->disk_changer().Replace("d1", TestPool::DiskPath(8), {}));
    pool.Replug(1);
    pool.SetFault(nullptr);
    pool.CutPower(FakeEnv::Unsynced::kDropped);
    Must(pool.Open());
    pool.Unplug(2);
    Must(pool->disk_changer().Replace("d2", TestPool::DiskPath(9), {}));
    pool.MakeCold();
  }

  const std::string contents = RandomBytes(kMiB, 1);
  TestPool pool;
};

TEST_F(UndoneReplace, CanBeRepeated) {
  Must(pool->disk_changer().Replace("d1", TestPool::DiskPath(8), {}));
  EXPECT_TRUE(Must(pool->Scrub({100}, {})).all_well());
}

TEST_F(UndoneReplace, ItsDiskDoesNotPassForTheOneWithItsNumber) {
  pool.Close();
  pool.env.CopyTree(TestPool::DiskPath(8), TestPool::DiskPath(9));
  EXPECT_THAT(Must(Recover(pool.config(), {}, pool.platform())).missing_disks,
              testing::ElementsAre("d2"));
  Must(pool.Open());
  EXPECT_TRUE(Must(pool.Get("file")) == contents);
  EXPECT_EQ(pool.meta().Lock()->disks[DiskId{6}].condition, DiskCondition::kMissing);
}

}  // namespace
}  // namespace archivefs
