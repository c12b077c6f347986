// Each kind of setting takes effect in an open pool, and a refused file changes nothing.
#include <gmock/gmock.h>

#include "../pool/test_pool.h"
#include "meta/settings.h"

namespace archivefs {
namespace {

MergedConfig Reload(TestPool& pool, const std::string& from, const std::string& to) {
  pool.EditConfig(from, to);
  const uint64_t starts = pool.starts();
  MergedConfig merged = Must(pool->reloader().Reload({}));
  EXPECT_EQ(pool.starts(), starts) << "the reload woke a disk";
  return merged;
}

std::string StoredConfig(TestPool& pool) {
  return Must(pool.meta().Lock()->Setting(kConfigSetting)).value_or("");
}

void ExpectRefused(TestPool& pool, const std::string& from, const std::string& to,
                   std::string_view reason) {
  const std::string text = pool.config().text;
  const auto before = pool->config();
  pool.EditConfig("[power]", "[power]\nmax_reorder = '7s'");
  pool.EditConfig(from, to);
  EXPECT_TRUE(FailsWith(pool->reloader().Reload({}), Code::kInvalid, reason));
  EXPECT_EQ(pool->config(), before);
  EXPECT_EQ(StoredConfig(pool), text);
  Must(ReplaceFile(pool.env, TestPool::kConfigFile, text));
}

TEST(ReloadTest, AShorterIdleTimeStopsDisksThatAlreadySpin) {
  TestPool pool({.power_keys = "idle = '5h'"});
  pool.Put("a", "a");
  pool.Flush();
  pool.Pass(1min);
  ASSERT_EQ(pool.spinning(), 6U);
  Reload(pool, "'5h'", "'2m'");
  pool.Pass(3min);
  EXPECT_EQ(pool.spinning(), 0U);
}

TEST(ReloadTest, AShorterFlushAfterDestagesWhatAlreadyWaits) {
  TestPool pool({.pool_keys = "flush_after = '5h'"});
  pool.MakeCold();
  pool.Put("a", "a");
  pool.Pass(1min);
  Reload(pool, "'5h'", "'2m'");
  pool.Pass(2min);
  EXPECT_EQ(pool.Report().unprotected_bytes, 0U);
}

TEST(ReloadTest, AShorterRebuildAfterStartsTheRebuild) {
  TestPool pool({.disks = 7, .group_size = 7, .pool_keys = "rebuild_after = '9d'"});
  for (const char* name : {"a", "b", "c"}) {
    pool.Put(name, RandomBytes(kMiB, 1));
    pool.Flush();
  }
  pool.Unplug(1);
  Must(pool->Scrub({}, {}));
  pool.Pass(1min);
  const auto held = [&] { return pool.meta().Lock()->disks[DiskId{0}].shard_bytes; };
  ASSERT_GT(held(), 0U);
  Reload(pool, "'9d'", "'2m'");
  pool.Pass(5min);
  EXPECT_EQ(held(), 0U);
}

TEST(ReloadTest, ALoweredLimitStopsIdleDisksAndIsBrokenByNoStart) {
  TestPool pool({.disks = 6, .data = 2, .parity = 1, .group_size = 3});
  const auto wake = [&](uint32_t group) {
    return Must(pool->array().manager.Wake(GroupId{group}, Priority::kForeground, {}));
  };
  {
    const GroupLease first = wake(0);
    const GroupLease second = wake(1);
    Reload(pool, "[power]", "[power]\nmax_spinning = 3");
    EXPECT_EQ(pool.spinning(), 6U) << "a disk was stopped under its lease";
  }
  pool.Pass(10s);
  EXPECT_EQ(pool.spinning(), 3U);
  for (const uint32_t group : {0U, 1U, 0U}) {
    const GroupLease lease = wake(group);
    EXPECT_EQ(pool.spinning(), 3U);
  }
}

TEST(ReloadTest, AFileThatIsWrongOrDoesNotFitChangesNothing) {
  TestPool pool;
  ExpectRefused(pool, "[pool]", "[pool", "is not TOML");
  ExpectRefused(pool, "[power]", "[power]\nmax_spinning = 5", "must spin together");
  ExpectRefused(pool, "[pool]", "[pool]\nlayout = 'tiered'", "cannot change");
  ExpectRefused(pool, "name = 'd2'\npath = '/disks/d2'", "name = 'x'\npath = '/x'", "Put it back");

  TestPool small({.disks = 6, .data = 2, .parity = 1, .group_size = 3});
  ExpectRefused(small, "parity = 1\ngroup_size = 3", "parity = 3\ngroup_size = 6", "none for data");
}

TEST(ReloadTest, SettingsThatLeaveNoRoomForTheLogAreRefused) {
  TestPool pool({.disk_size = 8 * kMiB});
  pool.Put("a", RandomBytes(7 * kMiB, 1));
  ExpectRefused(pool, "data = 4\nparity = 2", "data = 1\nparity = 5", "archivectl flush");
}

TEST(ReloadTest, NewDataAndTheBackupsGetTheNewParity) {
  TestPool pool;
  const std::string contents = RandomBytes(kMiB, 1);
  pool.Put("old", contents);
  pool.MakeCold();
  const uint64_t total = pool.Report().space.total;
  const MergedConfig merged = Reload(pool, "data = 4\nparity = 2", "data = 3\nparity = 3");
  EXPECT_THAT(merged.applied.at(0).verbs, testing::ElementsAre(testing::ElementsAre("restripe")));
  EXPECT_LT(pool.Report().space.total, total);
  EXPECT_EQ(pool.meta().Lock()->disks[GroupId{0}].backup_first, 0U);

  pool.CutPower(FakeEnv::Unsynced::kRandom);
  Must(pool.Open());
  EXPECT_EQ(pool.meta().Lock()->disks[GroupId{0}].backup_first, 0U);
  Reload(pool, "data = 3\nparity = 3", "data = 2\nparity = 4");
  EXPECT_EQ(StoredConfig(pool), pool.config().text);
  pool.Put("new", contents);
  pool.MakeCold();
  for (const size_t disk : {1U, 2U, 3U, 4U}) pool.Unplug(disk);
  EXPECT_TRUE(Must(pool.Get("new")) == contents);
}

TEST(ReloadTest, CapacitiesFollowTheirDisksWhenEntriesAreReordered) {
  TestPool pool;
  pool.Put("a", "contents");
  pool.MakeCold();
  const uint64_t total = pool.Report().space.total;
  const std::string first = "[[disk]]\nname = 'd1'\npath = '/disks/d1'\n";
  pool.EditConfig(first, "");
  const MergedConfig merged =
      Reload(pool, "'/disks/d6'\n", "'/disks/d6'\n" + first + "capacity = '16MiB'\n");
  ASSERT_EQ(merged.applied.size(), 1U);
  EXPECT_EQ(merged.applied[0].key, "disk.d1.capacity");
  EXPECT_EQ(pool.Report().disks.at(0).capacity_bytes, 16 * kMiB);
  EXPECT_LT(pool.Report().space.total, total);
  EXPECT_EQ(Must(pool.Get("a")), "contents");
}

// The shards that a scrub finds after a recovery can take a disk past its capacity too.
TEST(ReloadTest, DisksThatAreOverTheirCapacityStillGiveSpaceBack) {
  TestPool pool;
  pool.Put("a", RandomBytes(24 * kMiB, 1));
  pool.MakeCold();
  for (size_t disk = 1; disk <= 6; ++disk) {
    const std::string name = fmt::format("name = 'd{}'", disk);
    Reload(pool, name, name + "\ncapacity = '4MiB'");
  }
  ASSERT_EQ(pool.Report().space.available, 0U);
  pool.Delete("a");
  Must(pool->CompactAll({}));
  EXPECT_THAT(pool.Shards(1), testing::IsEmpty());
  pool.Put("b", RandomBytes(kMiB, 2));
  pool.Flush();
}

TEST(ReloadTest, TheCacheShrinksUnderAnOpenBlobAndGrowsAgain) {
  TestPool pool({.disk_size = kGiB, .cache_size = 64 * kMiB});
  const std::string contents = RandomBytes(12 * kMiB, 1);
  pool.Put("cached", contents);
  pool.Flush();
  const InodeId file = pool.Put("open", contents.substr(0, 3 * kMiB));
  Reload(pool, "65536KiB", "8MiB");
  const CacheUsage usage = pool->store().usage();
  EXPECT_LE(usage.log + usage.cached, 8 * kMiB);
  Must(pool.Write(file, 3 * kMiB, contents.substr(3 * kMiB, 2 * kMiB)));
  const std::vector<Blob> logged = Must(pool.meta().Lock()->blobs.Logged());
  for (const Blob& blob : logged) EXPECT_LE(blob.length, 3 * kMiB);
  Must(pool.Write(file, 5 * kMiB, contents.substr(5 * kMiB)));
  EXPECT_TRUE(Must(pool.Get("open")) == contents);
  Reload(pool, "8MiB", "32MiB");
  EXPECT_EQ(pool->store().usage().capacity, 32 * kMiB);
}

TEST(ReloadTest, GearsShiftToTheNewMinimum) {
  TestPool pool({.pool_keys = "layout = 'tiered'", .power_keys = "idle = '1m'\nmin_gear = 0"});
  pool.MakeCold();
  Reload(pool, "min_gear = 0", "min_gear = 4");
  pool.Pass(5s);
  EXPECT_EQ(pool.spinning(), 4U);
  Reload(pool, "min_gear = 4", "min_gear = 0");
  pool.Pass(2min);
  EXPECT_EQ(pool.spinning(), 0U);
}

TEST(ReloadTest, ADiskChangeNeitherAppliesNorLosesOtherEdits) {
  TestPool pool({.power_keys = "idle = '5h'"});
  pool.env.AddDevice(TestPool::DiskPath(7), 64 * kMiB);
  pool.EditConfig("'5h'", "'2m'");
  Must(pool->disk_changer().Add(TestPool::DiskPath(7), {}));
  EXPECT_EQ(pool->config()->power.idle, 5h);
  const MergedConfig merged = Must(pool->reloader().Reload({}));
  EXPECT_EQ(merged.applied.size(), 1U);
  EXPECT_THAT(merged.pending, testing::IsEmpty());
  EXPECT_EQ(pool->config()->power.idle, 2min);
}

TEST(ReloadTest, AnEditThatIsMadeDuringADiskChangeIsKept) {
  TestPool pool({.power_keys = "idle = '1h'"});
  pool.env.AddDevice(TestPool::DiskPath(7), 64 * kMiB);
  const auto edit_at = [&](FakeEnv::Op when, const std::string& from, const std::string& to) {
    pool.SetFault([&pool, when, from, to, done = false](FakeEnv::Op op, const Path& path) mutable {
      if (op == when && path.string().starts_with("/disks/d7/archivefs/label") &&
          !std::exchange(done, true)) {
        pool.Look([&] { pool.EditConfig(from, to); });
      }
      return std::optional<Error>();
    });
  };
  edit_at(FakeEnv::Op::kRename, "'1h'", "'2h'");
  EXPECT_TRUE(FailsWith(pool->disk_changer().Add(TestPool::DiskPath(7), {}), Code::kUnavailable,
                        "edited meanwhile"));
  Must(pool->disk_changer().Add(TestPool::DiskPath(7), {}));
  EXPECT_EQ(pool.config().power.idle, 2h);

  edit_at(FakeEnv::Op::kRemove, "'2h'", "'3h'");
  Must(pool->retirer().RetireDisk("d7", {}));
  EXPECT_EQ(pool.config().power.idle, 3h);
  EXPECT_EQ(pool.config().disks.size(), 6U);
}

}  // namespace
}  // namespace archivefs
