// init, adding, replacing and retiring disks, rebuild and restripe.
#include "pool/reshape/disk_changes.h"

#include <gtest/gtest.h>

#include "pool/init.h"
#include "pool/ondisk/disk_store.h"
#include "pool/scrub/scrub.h"
#include "test_pool.h"

namespace archivefs {
namespace {

constexpr size_t kArchiveSize = 7 * kMiB + 5;

void PutArchive(TestPool& pool) {
  pool.Put("archive", RandomBytes(kArchiveSize, 1));
  pool.MakeCold();
}

void ExpectSurvives(TestPool& pool, const std::vector<size_t>& losses) {
  pool.Reopen();
  EXPECT_EQ(pool.Report().health, Health::kOk);
  EXPECT_TRUE(Must(pool->Scrub({100}, {})).all_well());
  pool.ExpectSoundCatalog();
  pool.MakeCold();
  for (const size_t disk : losses) pool.Unplug(disk);
  EXPECT_TRUE(Must(pool.Get("archive")) == RandomBytes(kArchiveSize, 1));
}

Path NewDevice(TestPool& pool, size_t disk) {
  pool.env.AddDevice(TestPool::DiskPath(disk), 64 * kMiB);
  return TestPool::DiskPath(disk);
}

TEST(Init, KeepsToTheLimitsAndLeavesTheDisksAsleep) {
  const TestPool pool({.disks = 18, .power_keys = "max_spinning = 6"});
  EXPECT_EQ(pool.most_spinning(), 6);
  EXPECT_EQ(pool.starts(), 18);
  EXPECT_EQ(pool.spinning(), 0);
}

TEST(Init, RefusesADiskOfAnotherPoolAndLeavesNothingBehind) {
  TestPool pool({.disks = 12});
  pool.Close();
  EXPECT_TRUE(FailsWith(InitPool(pool.config(), {}, pool.platform()), Code::kInvalid, "/cache1"));
  pool.env.RemoveTree("/cache1");
  for (size_t disk = 1; disk <= 11; ++disk) pool.env.RemoveTree(HomeOn(TestPool::DiskPath(disk)));
  const std::vector<Path> before = pool.env.Files("/");
  EXPECT_TRUE(
      FailsWith(InitPool(pool.config(), {}, pool.platform()), Code::kInvalid, "/disks/d12"));
  EXPECT_EQ(pool.env.Files("/"), before);
}

TEST(DiskChanges, AConfigurationThatLacksADiskIsRefused) {
  TestPool pool({.disks = 7, .group_size = 6});
  pool.Close();
  pool.EditConfig("[[disk]]\nname = 'd7'\npath = '/disks/d7'\n", "");
  EXPECT_TRUE(FailsWith(pool.Open(), Code::kInvalid, "disk retire d7"));
}

TEST(DiskChanges, AddGivesRoomAndRestripeUsesIt) {
  TestPool pool({.disks = 4, .group_size = 4});
  PutArchive(pool);
  const uint64_t available = pool.Report().space.available;
  const uint64_t used = pool.ShardBytes();
  EXPECT_EQ(Must(pool->disk_changer().Add(NewDevice(pool, 5), {})).name, "d5");
  EXPECT_TRUE(
      FailsWith(pool->disk_changer().Add(TestPool::DiskPath(5), {}), Code::kInvalid, "already"));
  EXPECT_EQ(pool.config().disks.size(), 5);
  EXPECT_GT(pool.Report().space.available, available + 40 * kMiB);
  EXPECT_EQ(Must(pool->Restripe({})), kArchiveSize);
  EXPECT_EQ(Must(pool->Restripe({})), 0);
  EXPECT_LT(pool.ShardBytes(), used * 9 / 10);
  ExpectSurvives(pool, {1, 2});
}

TEST(DiskChanges, ANewParityAppliesToNewBlobsAndRestripeToOldOnes) {
  TestPool pool;
  PutArchive(pool);
  pool.EditConfig("data = 4\nparity = 2", "data = 3\nparity = 3");
  pool.Reopen();
  EXPECT_TRUE(Must(pool.Get("archive")) == RandomBytes(kArchiveSize, 1));
  pool.Put("new", "data");
  EXPECT_EQ(Must(pool->Restripe({})), kArchiveSize);
  ExpectSurvives(pool, {1, 3, 5});
  EXPECT_EQ(Must(pool.Get("new")), "data");
}

TEST(DiskChanges, ReplaceRebuildsOntoANewPathOrTheSameOne) {
  for (const size_t place : {3U, 9U}) {
    TestPool pool;
    PutArchive(pool);
    pool.Unplug(3);
    const RebuildReport report =
        Must(pool->disk_changer().Replace("d3", NewDevice(pool, place), {}));
    EXPECT_EQ(report.rebuilt_bytes, kArchiveSize);
    EXPECT_EQ(pool.config().disks[2].path, TestPool::DiskPath(place));
    EXPECT_EQ(pool.Report().disks.size(), 6);
    ExpectSurvives(pool, {1, 2});
  }
}

TEST(DiskChanges, ARebuildResumesAfterAPowerCut) {
  TestPool pool;
  PutArchive(pool);
  pool.Unplug(3);
  int steps = 0;
  const OpContext op{.progress = [&](std::string_view, uint64_t, uint64_t) {
    if (++steps == 3) pool.env.CutPowerAfter(12);
  }};
  EXPECT_FALSE(pool->disk_changer().Replace("d3", NewDevice(pool, 9), op));
  pool.CutPower();
  Must(pool.Open());
  EXPECT_EQ(pool.Report().health, Health::kDegraded);
  EXPECT_THAT(pool.Shards(9), testing::Not(testing::IsEmpty()));
  pool.Pass(10s);
  ExpectSurvives(pool, {1, 2});
}

TEST(DiskChanges, ReplaceRefusesToGiveUpADiskThatIsStillNeeded) {
  TestPool pool;
  PutArchive(pool);
  pool.Unplug(1);
  pool.Unplug(2);
  pool.env.AddDevice(TestPool::DiskPath(9), kMiB);  // Too small for a copy.
  EXPECT_TRUE(
      FailsWith(pool->disk_changer().Replace("d3", TestPool::DiskPath(9), {}), Code::kUnavailable));
  EXPECT_TRUE(
      FailsWith(pool->disk_changer().Replace("d1", TestPool::DiskPath(4), {}), Code::kInvalid));
  EXPECT_TRUE(
      FailsWith(pool->disk_changer().Replace("d0", TestPool::DiskPath(9), {}), Code::kInvalid));
  EXPECT_TRUE(Must(pool.Get("archive")) == RandomBytes(kArchiveSize, 1));
}

TEST(DiskChanges, RetireEmptiesADiskOntoSparesOrANarrowerStripe) {
  for (const uint32_t disks : {6U, 7U}) {
    TestPool pool({.disks = disks, .group_size = disks});
    PutArchive(pool);
    EXPECT_EQ(Must(pool->retirer().RetireDisk("d2", {})).unfinished_blobs, 0);
    EXPECT_THAT(pool.env.Files(TestPool::DiskPath(2)), testing::IsEmpty());
    EXPECT_EQ(pool.config().disks.size(), disks - 1);
    ExpectSurvives(pool, {1, 3});
  }
}

TEST(DiskChanges, RetireRefusesWhatTheRestCannotHold) {
  TestPool pool({.disks = 3, .data = 1, .group_size = 3});
  EXPECT_TRUE(FailsWith(pool->retirer().RetireDisk("d1", {}), Code::kNoSpace, "Add a disk"));
  EXPECT_EQ(pool.Report().disks[0].health, DiskHealth::kOk);
}

TEST(DiskChanges, RetireRefusesToTakeTheRoomOfLoggedData) {
  TestPool pool({.disks = 4, .group_size = 4, .disk_size = 16 * kMiB, .cache_size = 256 * kMiB});
  const uint64_t room = pool->array().space.Totals(*pool.meta().Lock()).available;
  pool.Put("logged", RandomBytes(room * 9 / 10, 1));
  EXPECT_TRUE(FailsWith(pool->retirer().RetireDisk("d1", {}), Code::kNoSpace, "in the log"));
  pool.Flush();
  EXPECT_EQ(pool.Report().disks[0].health, DiskHealth::kOk);
}

TEST(DiskChanges, WhatARetiringDiskHoldsIsNotOfferedToWriters) {
  TestPool pool({.disks = 4, .group_size = 4, .disk_size = 16 * kMiB, .cache_size = 256 * kMiB});
  const auto room = [&] { return pool->array().space.Totals(*pool.meta().Lock()).available; };
  pool.Put("cold", RandomBytes(room() / 3, 1));
  pool.Flush();
  Must(Must(pool.meta().LockForUpdate())->disks.Modify(DiskId{1}, [](Disk& disk) {
    disk.role = DiskRole::kRetiring;
  }));
  pool.Put("logged", RandomBytes(room(), 2));
  Must(pool->Rebuild(0s, {}));
  pool.Flush();
  EXPECT_EQ(pool.meta().Lock()->disks[DiskId{1}].shard_bytes, 0);
}

TEST(DiskChanges, RebuildTakesTheMostEndangeredBlobFirst) {
  TestPool pool;
  pool.Put("one short", RandomBytes(300'000, 1));
  pool.MakeCold();
  pool.Put("two short", RandomBytes(400'000, 2));
  pool.MakeCold();
  {
    const MetaStore::Txn catalog = Must(pool.meta().LockForUpdate());
    const std::vector<Blob> blobs = Must(catalog->blobs.After(GroupId{0}, {}, 2));
    Must(catalog->shards.SetDamaged(Must(catalog->shards.Of(blobs[0].id))[0], true));
    for (const size_t index : {0U, 1U}) {
      Must(catalog->shards.SetDamaged(Must(catalog->shards.Of(blobs[1].id))[index], true));
    }
  }
  std::vector<uint64_t> progress;
  Must(pool->Rebuild(
      0s, {.progress = [&](auto, uint64_t done, uint64_t) { progress.push_back(done); }}));
  EXPECT_THAT(progress, testing::ElementsAre(0, 400'000));
}

}  // namespace
}  // namespace archivefs
