// Faults that come together, or that will not go away.
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <cerrno>

#include "meta/sqlite/wal.h"
#include "pool/maintenance/backup.h"
#include "pool/maintenance/destage.h"
#include "pool/ondisk/disk_store.h"
#include "pool/posix/attributes.h"
#include "pool/posix/contents.h"
#include "pool/posix/xattrs.h"
#include "pool/recovery/recover.h"
#include "pool/reshape/disk_changes.h"
#include "pool/scrub/scrub.h"
#include "support/faults.h"
#include "test_pool.h"

namespace archivefs {
namespace {

TEST(Resilience, ALogFileThatCannotBeOpenedHoldsUpNoOther) {
  TestPool pool;
  pool.Put("first", "one");
  pool.Reopen();
  pool.Put("second", "two");
  pool.Close();
  pool.SetFault(FailUnder(pool.env.Files("/cache1/blobs").at(0), FakeEnv::Op::kOpen));
  Must(pool.Open());
  EXPECT_FALSE(pool->Flush({}));
  EXPECT_EQ(pool.Report().unprotected_bytes, 3);
  pool.SetFault(nullptr);
  pool.MakeCold();
  EXPECT_EQ(Must(pool.Get("first")), "one");
}

TEST(Resilience, AReplacedDiskThatIsStillNeededCanBeTakenBack) {
  TestPool pool;
  pool.Put("file", RandomBytes(kMiB, 1));
  pool.MakeCold();
  for (const size_t disk : {1U, 2U, 3U}) pool.Unplug(disk);
  pool.env.AddDevice(TestPool::DiskPath(9), 64 * kMiB);
  EXPECT_EQ(Must(pool->disk_changer().Replace("d3", TestPool::DiskPath(9), {})).unfinished_blobs,
            1);
  pool.Replug(3);
  const AddedDisk back = Must(pool->disk_changer().Add(TestPool::DiskPath(3), {}));
  EXPECT_TRUE(Must(pool.Get("file")) == RandomBytes(kMiB, 1));
  EXPECT_EQ(Must(pool->retirer().RetireDisk(back.name, {})).unfinished_blobs, 0);
  pool.MakeCold();
  pool.Reopen();
  EXPECT_TRUE(Must(pool.Get("file")) == RandomBytes(kMiB, 1));
}

TEST(Resilience, RaisingTheParityCoversTheCatalogAtTheNextFlush) {
  TestPool pool({.parity = 1});
  pool.EditConfig("parity = 1", "parity = 2");
  pool.Reopen();
  pool.Put("file", "data");
  pool.MakeCold();
  pool.Close();
  pool.env.RemoveTree("/cache1");
  pool.Unplug(1);
  pool.Unplug(2);
  Must(Recover(pool.config(), {}, pool.platform()));
  Must(pool.Open());
  EXPECT_EQ(Must(pool.Get("file")), "data");
}

TEST(Resilience, ARepairThatAlwaysFailsLetsTheGroupSleep) {
  TestPool pool;
  pool.Put("file", RandomBytes(kMiB, 1));
  pool.MakeCold();
  pool.env.FlipBit(pool.Shards(1).at(0), 10'000);
  pool.SetFault(FailUnder(ShardDirectory(TestPool::DiskPath(1)), FakeEnv::Op::kRename));
  EXPECT_FALSE(Must(pool->Scrub({100}, {})).all_well());
  pool.Pass(1h, 5s);
  EXPECT_EQ(pool.spinning(), 0);
}

TEST(Resilience, AChainInDoubtMakesTheCatalogDueForABackup) {
  TestPool pool;
  Must(StartNewChain(pool.meta(), GroupId{0}));
  pool.Reopen();
  EXPECT_TRUE(pool.Report().unprotected_since);
  pool.Flush();
  EXPECT_NE(pool.meta().Lock()->disks[GroupId{0}].backup_first, 0);
}

TEST(Resilience, ASlowBackupThatEndsLastLeavesTheCatalogSaved) {
  TestPool pool;
  pool.Put("file", "data");
  pool.Flush();
  Must(Must(pool.meta().LockForUpdate())->MarkSaved(1, 1));
  EXPECT_FALSE(pool.Report().unprotected_since);
}

TEST(Resilience, NamesCannotCrowdOutTheCatalogsBackups) {
  TestPool pool({.disk_size = 4 * kMiB});
  const InodeId file = pool.Put("file", "data");
  Status set;
  int count = 0;
  for (; set && count < 1000; ++count) {
    set = SetXattr(pool.meta(), {}, file, fmt::format("user.{}", count), RandomBytes(60'000, 1));
    if (count % 4 == 0) Must(pool.meta().Commit());
    if (count % 32 == 0) pool.Flush();
  }
  EXPECT_EQ(ErrnoOf(set), ENOSPC);
  pool.Flush();
  pool.Delete("file");
  Must(pool->CompactAll({}));
  EXPECT_EQ(pool.ShardBytes(), 0);
}

TEST(Resilience, TheMirrorWithMoreOfTheWalWins) {
  TestPool pool({.caches = 2});
  pool.Put("file", "fsynced");
  Must(pool.meta().Commit());
  pool.CutPower(FakeEnv::Unsynced::kDropped);
  const auto frames = [&](const char* wal) {
    return CommittedWalFrames(*Must(pool.env.Open(wal, OpenMode::kRead)));
  };
  const uint64_t all = frames("/cache1/catalog.db-wal");
  pool.env.FlipBit("/cache1/catalog.db-wal", 32 + (all - 1) * 4120 + 1000);
  EXPECT_LT(frames("/cache1/catalog.db-wal"), all);
  Must(pool.Open());
  EXPECT_EQ(Must(pool.Get("file")), "fsynced");
}

TEST(Resilience, AnOldCatalogInTheSecondMirrorIsNoticed) {
  TestPool pool({.caches = 2});
  pool.Close();
  pool.env.CopyTree("/cache2/catalog.db", "/etc/old");
  Must(pool.Open());
  pool.Put("file", "newer");
  pool.Close();
  pool.env.CopyTree("/etc/old", "/cache2/catalog.db");
  EXPECT_TRUE(FailsWith(pool.Open(), Code::kCorrupt, "old copy"));
  Must(Recover(pool.config(), {}, pool.platform()));
  Must(pool.Open());
  EXPECT_EQ(Must(pool.Get("file")), "newer");
}

TEST(Resilience, AnOldCatalogWithItsJournalDestroysNoNewerLog) {
  TestPool pool;
  pool.Close();
  pool.env.CopyTree("/cache1", "/etc/old");
  Must(pool.Open());
  pool.Put("file", "newer");
  pool.Close();
  for (const char* name : {"catalog.db", "journal"}) {
    pool.env.CopyTree(Path("/etc/old") / name, Path("/cache1") / name);
  }
  Must(pool.Open());
  EXPECT_EQ(pool.env.Files("/cache1/set-aside-1").size(), 1);
}

TEST(Resilience, WhatACrashLeftInTheLogIsNotSetAside) {
  const std::vector<std::function<void(TestPool&)>> endings = {
      [](TestPool& pool) {
        pool.Kill();
        Must(Recover(pool.config(), {}, pool.platform()));
      },
      [](TestPool& pool) {
        pool.Kill();
        pool.SetFault([](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
          if (op != FakeEnv::Op::kList || path.filename() != "blobs") return std::nullopt;
          return Error{Code::kIo, "cannot list the blobs"};
        });
        EXPECT_FALSE(pool.Open());
        pool.SetFault(nullptr);
      },
      [](TestPool& pool) { pool.Forget(); }};
  for (size_t i = 0; i < endings.size(); ++i) {
    TestPool pool;
    pool.Put("flushed", "flushed");
    pool.Flush();
    const InodeId file = pool.Create("uncommitted");
    Must(pool.meta().Commit());
    Must(pool.Write(file, 0, RandomBytes(kMiB, 1)));
    endings[i](pool);
    Must(pool.Open());
    EXPECT_THAT(pool.env.Files("/cache1/set-aside-1"), testing::IsEmpty()) << i;
    EXPECT_EQ(Must(pool.Get("flushed")), "flushed");
  }
}

TEST(Resilience, SpaceThatLostDataPinsDoesNotCountAsFree) {
  TestPool pool;
  pool.Put("file", RandomBytes(3 * kMiB / 2, 1));
  pool.MakeCold();
  for (size_t disk = 1; disk <= 6; ++disk) pool.env.FlipBit(pool.Shards(disk)[0], 5000);
  EXPECT_EQ(Must(pool->Scrub({100}, {})).lost.files.size(), 1);
  EXPECT_EQ(pool.Report().reclaimable_bytes, 0);
  pool.Reopen();
  EXPECT_EQ(pool.Report().reclaimable_bytes, 0);
  pool.Delete("file");
  pool.Flush();
  EXPECT_EQ(pool.Report().reclaimable_bytes, 0);
  EXPECT_EQ(pool.ShardBytes(), 0);
}

TEST(Resilience, AShardThatCannotBeUnlinkedHoldsUpNoOther) {
  TestPool pool;
  pool.Put("file", RandomBytes(6 * kMiB, 1));
  pool.Flush();
  pool.SetFault(FailUnder(pool.Shards(1).at(0), FakeEnv::Op::kRemove));
  pool.Delete("file");
  pool.Flush();
  EXPECT_EQ(pool.Shards(1).size(), 1);
}

TEST(Resilience, DisksThatDropOutDuringAScrubAreNotDamage) {
  TestPool pool;
  pool.Put("file", RandomBytes(6 * kMiB, 1));
  pool.MakeCold();
  const std::vector<Path> shards = pool.Shards(6);
  const OpContext op{.progress = [&](std::string_view, uint64_t done, uint64_t) {
    for (size_t disk = 1; disk <= 3 && done == 0; ++disk) pool.Unplug(disk);
  }};
  const ScrubReport report = Must(pool->Scrub({100}, op));
  EXPECT_FALSE(report.all_well());
  EXPECT_EQ(report.damaged, 0);
  EXPECT_EQ(pool.Shards(6), shards);
  for (size_t disk = 1; disk <= 3; ++disk) pool.Replug(disk);
  EXPECT_TRUE(Must(pool->Scrub({100}, {})).all_well());
}

}  // namespace
}  // namespace archivefs
