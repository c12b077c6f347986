// Recovery from the data disks alone.
#include <array>
#include <cerrno>

#include "pool/maintenance/backup.h"
#include "pool/ondisk/backup_compression.h"
#include "pool/reshape/disk_changes.h"
#include "recover_fixture.h"

namespace archivefs::disaster {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

TEST(RecoverFromDisks, SurvivesSwappedPathsAndParityMissing) {
  TestPool test;
  const std::string big = RandomBytes(1'500'000, 1);
  const InodeId inode = test.Put("a/big", big);
  test.Flush();
  test.clock.Advance(1h);
  test.Put("a/small", "small");
  test.Flush();
  const int64_t flushed = test.clock.WallTime().seconds;
  test.clock.Advance(1h);
  test.Put("unflushed", "gone");
  test.Close();
  EmptyCache(test);
  test.Unplug(1);
  test.Unplug(4);
  test.env.RenameTree("/disks/d2", "/unplugged/moving");
  test.env.RenameTree("/disks/d3", "/disks/d2");
  test.env.RenameTree("/unplugged/moving", "/disks/d1");
  const uint64_t writes = test.env.MutatingCalls("/disks");

  const RecoverReport report = MustRecover(test);
  EXPECT_EQ(test.env.MutatingCalls("/disks"), writes);
  EXPECT_EQ(report.source, RecoverySource::kDisks);
  EXPECT_EQ(report.restored_time, flushed);
  EXPECT_THAT(report.missing_disks, ElementsAre("d1", "d4"));
  EXPECT_THAT(report.lost.files, IsEmpty());
  EXPECT_TRUE(report.degraded);
  Must(test.Open());
  EXPECT_EQ(test.Find("a/big"), inode);
  EXPECT_EQ(Must(test.Get("a/big")), big);
  EXPECT_EQ(Must(test.Get("a/small")), "small");
  EXPECT_EQ(ErrnoOf(test.Get("unflushed")), ENOENT);
  test.ExpectSoundCatalog();
}

TEST(RecoverFromDisks, FailsWithOneDiskTooManyMissingAndWorksWhenItReturns) {
  TestPool test;
  test.Put("file", "contents");
  test.Flush();
  test.Close();
  EmptyCache(test);
  for (const size_t disk : {1U, 2U, 3U}) test.Unplug(disk);
  EXPECT_TRUE(
      FailsWith(Recover(test.config(), {}, test.platform()), Code::kUnavailable, "bring back"));
  EXPECT_EQ(test.spinning(), 0);
  EXPECT_FALSE(test.Open());
  test.Replug(2);
  MustRecover(test);
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("file")), "contents");
}

TEST(RecoverFromDisks, ThePoolGoesOnAndCanBeRecoveredAgain) {
  TestPool test;
  for (uint64_t round = 0; round < 3; ++round) {
    test.Put(std::to_string(round), RandomBytes(1000, round));
    const uint32_t generation = test.meta().Lock()->state().generation;
    test.Flush();
    test.Close();
    EmptyCache(test);
    const RecoverReport report = MustRecover(test);
    EXPECT_THAT(report.warnings, IsEmpty());
    EXPECT_FALSE(report.degraded);
    const RecoverReport again = MustRecover(test);
    EXPECT_EQ(again.source, RecoverySource::kNothingToDo);
    EXPECT_EQ(again.sequence, report.sequence);
    Must(test.Open());
    EXPECT_NE(test.meta().Lock()->state().generation, generation);
    for (uint64_t i = 0; i <= round; ++i) {
      EXPECT_EQ(Must(test.Get(std::to_string(i))), RandomBytes(1000, i));
    }
  }
}

TEST(RecoverFromDisks, LeavesOutFilesThatHadNotLeftTheLog) {
  TestPool test;
  test.Put("cold", "cold");
  test.Flush();
  test.Put("logged", RandomBytes(50'000, 1));
  test.BackUpCatalog();
  test.Close();
  EmptyCache(test);
  const RecoverReport report = MustRecover(test);
  EXPECT_TRUE(report.rolled_back);
  EXPECT_THAT(report.lost.files, testing::IsEmpty());
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("cold")), "cold");
  EXPECT_EQ(ErrnoOf(test.Get("logged")), ENOENT);
  EXPECT_EQ(test.Report().health, Health::kOk);
  test.Put("new", "new");
  test.MakeCold();
  EXPECT_EQ(Must(test.Get("new")), "new");
}

TEST(RecoverFromDisks, FallsBackToTheCommitsBeforeADamagedChangeSet) {
  TestPool test;
  test.Put("early", "early");
  test.Flush();
  test.Put("late", "late");
  test.Flush();
  test.Close();
  EmptyCache(test);
  SpoilBackup(test, BackupsOn(test, 1).back(), {1, 2, 3});
  const size_t shards = test.Shards(1).size();
  EXPECT_THAT(MustRecover(test).warnings, Mentions("passed over changes"));
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("early")), "early");
  EXPECT_EQ(ErrnoOf(test.Get("late")), ENOENT);
  test.Put("new", "new");
  test.Flush();
  EXPECT_EQ(test.Shards(1).size(), shards + 1) << "a shard that the catalog does not know is gone";
}

TEST(RecoverFromDisks, FallsBackToThePreviousChainAndListsWhatWasCollectedSince) {
  TestPool test;
  test.Put("deleted", RandomBytes(100'000, 1));
  test.Flush();
  test.Put("kept", "kept");
  test.Flush();
  test.Delete("deleted");
  Must(StartNewChain(test.meta(), {}));
  test.Flush();
  test.Close();
  EmptyCache(test);
  const BackupName copy = BackupsOn(test, 1).back();
  ASSERT_TRUE(copy.is_copy());
  SpoilBackup(test, copy, {1, 2, 3});
  const RecoverReport report = MustRecover(test);
  EXPECT_THAT(report.warnings, Mentions("passed over a copy"));
  EXPECT_THAT(PathsIn(report.lost), ElementsAre("/deleted"));
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("kept")), "kept");
  EXPECT_EQ(ErrnoOf(test.Get("deleted")), EIO);
  test.Flush();
  EXPECT_EQ(BackupsOn(test, 1).front().number, 1) << "the chain that worked was pruned";
}

TEST(RecoverFromDisks, AFullCacheDiskIsNoReasonToFallBack) {
  TestPool test;
  test.Flush();
  test.Close();
  EmptyCache(test);
  test.env.AddDevice("/cache1", 16 * kKiB);
  EXPECT_TRUE(FailsWith(Recover(test.config(), {}, test.platform()), Code::kNoSpace));
}

class RecoverTwoGroups : public testing::Test {
 protected:
  // Group 1 has the later chain. The cache is gone.
  RecoverTwoGroups() {
    test.Put("on0", "zero");
    FlushTo(test, 0);
    test.Put("on1", "one");
    FlushTo(test, 1);
    test.Close();
    EmptyCache(test);
  }

  TestPool test{TwoGroups()};
  const std::array<std::vector<size_t>, 2> groups = {DisksOf(test, 0), DisksOf(test, 1)};
};

TEST_F(RecoverTwoGroups, PicksTheLatestChainWithinTheLimits) {
  EXPECT_FALSE(MustRecover(test).degraded);
  EXPECT_EQ(test.most_spinning(), 3);
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("on0")), "zero");
  EXPECT_EQ(Must(test.Get("on1")), "one");
}

TEST_F(RecoverTwoGroups, LosingAGroupCostsOnlyItsFiles) {
  for (const size_t disk : groups[0]) test.Unplug(disk);
  EXPECT_THAT(PathsIn(MustRecover(test).lost), ElementsAre("/on0"));
  Must(test.Open());
  EXPECT_EQ(ErrnoOf(test.Get("on0")), EIO);
  EXPECT_EQ(Must(test.Get("on1")), "one");
}

TEST_F(RecoverTwoGroups, FallsBackToTheOtherGroup) {
  SpoilBackup(test, BackupsOn(test, groups[1][0]).front(), groups[1]);
  EXPECT_THAT(MustRecover(test).warnings, Mentions("on group 1"));
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("on0")), "zero");
}

TEST_F(RecoverTwoGroups, AGroupThatReturnsWithALaterChainIsNoticedAndUsed) {
  for (const size_t disk : groups[1]) test.Unplug(disk);
  MustRecover(test);
  for (const size_t disk : groups[1]) test.Replug(disk);
  Must(test.Open());
  EXPECT_EQ(ErrnoOf(test.Get("on1")), ENOENT);
  FlushTo(test, 0);  // A backup of the new recovery epoch, with nothing new in it.
  Must(test->array().manager.Wake(GroupId{1}, Priority::kForeground, {}));
  EXPECT_TRUE(FailsWith(test.meta().LockForUpdate(), Code::kIo, "archivectl recover"));
  test.Forget();
  EXPECT_EQ(MustRecover(test).source, RecoverySource::kDisks);
  EXPECT_EQ(MustRecover(test).source, RecoverySource::kNothingToDo);
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("on1")), "one");
}

TEST_F(RecoverTwoGroups, AGroupThatReturnsDoesNotUndoWorkDoneMeanwhile) {
  for (const size_t disk : groups[1]) test.Unplug(disk);
  MustRecover(test);
  Must(test.Open());
  test.Put("meanwhile", "fsynced");
  test.Close();
  for (const size_t disk : groups[1]) test.Replug(disk);
  EXPECT_THAT(MustRecover(test).warnings, Mentions("archivectl extract"));
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("meanwhile")), "fsynced");
  FlushTo(test, 1);
  EXPECT_EQ(test.Shards(groups[1][0]).size(), 2);
}

TEST(RecoverFromDisks, IgnoresForeignAndReplacedDisksByName) {
  TestPool test;
  test.Put("file", "contents");
  test.Flush();
  test.Unplug(2);
  test.env.AddDevice("/disks/d2", 64 * kMiB);
  Must(test->disk_changer().Replace("d2", "/disks/d2", {}));
  test.Close();
  EmptyCache(test);
  test.Replug(2);
  test.Look([&] {
    Must(DiskStore(test.env, "/disks/d1").RepairLabel({PoolId::Random(), {}, {}, "d1"}));
  });
  const RecoverReport report = MustRecover(test);
  EXPECT_THAT(report.warnings, Mentions("/disks/d1 holds a disk of another pool"));
  EXPECT_THAT(report.warnings, Mentions("/disks/d2 holds a disk d2 that has been replaced"));
  EXPECT_THAT(report.missing_disks, ElementsAre("d1", "d2"));
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("file")), "contents");
}

TEST(RecoverFromDisks, ADiskThatReturnsBringsNoDeletedFileBack) {
  TestPool test({.disks = 7, .group_size = 7});
  test.Put("deleted", "deleted");
  test.Flush();
  test.Unplug(1);
  test.Delete("deleted");
  test.Flush();
  test.Close();
  test.Replug(1);
  EmptyCache(test);
  MustRecover(test);
  Must(test.Open());
  EXPECT_EQ(ErrnoOf(test.Get("deleted")), ENOENT);
}

TEST(CatalogBackup, CostsInProportionToTheChange) {
  TestPool test;
  auto cost = [&, made = 0](int files) mutable {
    for (const int end = made + files; made < end; ++made) test.Create(fmt::format("d/{}", made));
    test.Flush();
    const BackupName name = BackupsOn(test, 1).back();
    EXPECT_FALSE(name.is_copy());
    const GroupLease lease = Must(test->array().manager.Wake({}, Priority::kForeground, {}));
    const OpenedBackup backup =
        Must(OpenBackup(test->array().executor, test->array().pool_id, lease.stores(), name));
    const ByteSource stored = std::bind_front(&ShardReader::Read, backup.reader.get());
    return Must(BackupDecompressor::Open(stored, backup.set.length)).size();
  };
  const uint64_t one_of_few = cost(1);
  const uint64_t many = cost(300);
  const uint64_t one_of_many = cost(1);
  EXPECT_LT(one_of_many, 3 * one_of_few);
  EXPECT_LT(10 * one_of_many, many);
}

class RecoverConfig : public testing::Test {
 protected:
  RecoverConfig() {
    test.Put("file", "contents");
    test.MakeCold();
    test.Close();
    test.env.RemoveTree("/cache1");
    test.env.RemoveTree("/etc");
  }

  Result<RecoverReport> Run(const std::vector<size_t>& disks) {
    RecoveryPaths remains{TestPool::kConfigFile, {"/new-cache"}, {}};
    for (const size_t disk : disks) remains.disks.push_back(TestPool::DiskPath(disk));
    SpinByHand(test, disks[0]);
    return RecoverWithoutConfig(remains, {}, test.platform());
  }

  static TestShape Shape() {
    TestShape shape = TwoGroups();
    shape.pool_keys = "# the owner's remark";
    shape.power_keys += "\n[[domain]]\nname = 'shelf'";
    return shape;
  }

  TestPool test{Shape()};
};

TEST_F(RecoverConfig, KeepsTheOwnersTextWithThePathsAsGiven) {
  test.env.RenameTree("/disks/d1", "/disks/d11");
  test.env.RenameTree("/disks/d2", "/disks/d1");
  test.env.RemoveTree("/disks/d5");
  test.env.RenameTree("/disks/d6", "/disks/d5");
  const RecoverReport report = Must(Run({4, 11, 5, 3, 1, 4}));
  EXPECT_TRUE(report.wrote_config);
  EXPECT_THAT(report.missing_disks, ElementsAre("d5"));
  EXPECT_EQ(test.most_spinning(), 3);
  EXPECT_EQ(test.spinning(), 0);
  const Config config = test.config();
  EXPECT_THAT(config.text, testing::HasSubstr("# the owner's remark"));
  EXPECT_THAT(config.pool.cache, ElementsAre("/new-cache"));
  std::vector<std::string> entries;
  for (const DiskConfig& disk : config.disks) {
    entries.push_back(disk.name + " " + disk.path.filename().string());
  }
  EXPECT_THAT(entries, ElementsAre("d1 d11", "d2 d1", "d3 d3", "d4 d4", "d5 d6", "d6 d5"));
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("file")), "contents");
}

TEST_F(RecoverConfig, SetsADifferentFileAsideAndLeavesTheSameOne) {
  test.env.MakeDirectories("/etc");
  Must(ReplaceFile(test.env, TestPool::kConfigFile, "rubble"));
  EXPECT_THAT(Must(Run({1, 2, 3, 4, 5, 6})).set_aside, ElementsAre("/etc/pool.toml.set-aside-1"));
  EXPECT_EQ(Must(ReadFile(test.env, "/etc/pool.toml.set-aside-1", kMiB)), "rubble");
  const RecoverReport again = Must(Run({6, 5, 4, 3, 2, 1}));
  EXPECT_EQ(again.source, RecoverySource::kNothingToDo);
  EXPECT_FALSE(again.wrote_config);
  EXPECT_THAT(again.set_aside, IsEmpty());
}

TEST_F(RecoverConfig, RefusesAnotherPoolsCacheDirectory) {
  const std::array<Path, 1> cache = {"/new-cache"};
  Must(Mirror::Format(test.env, cache, PoolId::Random()));
  EXPECT_TRUE(FailsWith(Run({1, 2, 3, 4, 5, 6}), Code::kInvalid, "another pool"));
}

TEST(RecoverFromDisks, MakesDurableWhatAKilledRecoveryLeftUnsynced) {
  TestPool test({.disks = 2, .data = 1, .parity = 1, .group_size = 2});
  test.Put("file", "contents");
  test.Flush();
  test.Close();
  EmptyCache(test);
  bool labelled = false;
  test.SetFault([&](FakeEnv::Op op, const Path& path) {
    if (op == FakeEnv::Op::kRename && path == "/cache1/label.spare") {
      labelled = true;
      test.env.CutPowerAfter(1);
    }
    return std::nullopt;
  });
  ASSERT_FALSE(Recover(test.config(), {}, test.platform()));
  ASSERT_TRUE(labelled);
  test.SetFault(nullptr);
  test.Kill();

  MustRecover(test);
  test.CutPower(FakeEnv::Unsynced::kDropped);
  Must(test.Open());
  EXPECT_EQ(Must(test.Get("file")), "contents");
}

}  // namespace
}  // namespace archivefs::disaster
