// A catalog or a disk that has been put back from an old copy, and files that nothing refers to.

#include <gtest/gtest.h>

#include "recover_fixture.h"

namespace archivefs {

namespace disaster {
namespace {

class OldCacheImage : public testing::Test {
 protected:
  // The old catalog has a blob that is mostly dead, and a file that the newer one still has.
  void SetUp() override {
    test_.Put("kept", RandomBytes(20 * kKiB, 1));
    test_.Put("dead", RandomBytes(100 * kKiB, 2));
    FlushTo(test_, 0);
    test_.Delete("dead");
    test_.Close();
    test_.env.CopyTree("/cache1", "/old-cache");
    Must(test_.Open());
    test_.Put("newer", "contents");
    FlushTo(test_, 1);
    Must(test_->spin().SleepNow({}));
    test_.Close();
    EmptyCache(test_);
    test_.env.CopyTree("/old-cache", "/cache1");
    Must(test_.Open());
  }

  void ExpectRecoveryGivesTheNewerPool() {
    test_.Kill();
    MustRecover(test_);
    Must(test_.Open());
    EXPECT_TRUE(Must(test_.Get("kept")) == RandomBytes(20 * kKiB, 1));
    EXPECT_EQ(Must(test_.Get("newer")), "contents");
  }

  TestPool test_{TwoGroups()};
};

TEST_F(OldCacheImage, DoesNotCompactWhileAGroupIsAwakeAnyway) {
  test_->store().EvictAll();
  Must(test_.Get("kept"));
  test_.Pass(5min);
  ExpectRecoveryGivesTheNewerPool();
}

TEST_F(OldCacheImage, FreesNothingOfADeletedFile) {
  test_.Delete("kept");
  for (int i = 0; i < 20; ++i) {  // Its commit numbers overtake those of the newer catalog.
    test_.Create(std::to_string(i));
    Must(test_.meta().Commit());
  }
  FlushTo(test_, 0);
  EXPECT_FALSE(test_->CompactAll({}));
  ExpectRecoveryGivesTheNewerPool();
}

TEST(OldDiskImage, IsNoticedAtTheNextWakeAndRepaired) {
  TestPool test;
  test.Put("first", "contents");
  test.MakeCold();
  test.env.CopyTree(HomeOn(TestPool::DiskPath(1)), "/image");
  test.Put("second", RandomBytes(kMiB, 1));
  test.MakeCold();
  test.env.RemoveTree(HomeOn(TestPool::DiskPath(1)));
  test.env.CopyTree("/image", HomeOn(TestPool::DiskPath(1)));

  Must(test->array().manager.Wake(GroupId{0}, Priority::kForeground, {}));
  const PoolStatus noticed = test.Report();
  EXPECT_EQ(noticed.health, Health::kDegraded);
  EXPECT_GT(noticed.disks.at(0).errors, 0);
  test.Pass(2min);
  EXPECT_EQ(test.Report().health, Health::kOk);

  test.Kill();
  EmptyCache(test);
  test.Unplug(2);
  test.Unplug(3);
  MustRecover(test);
  Must(test.Open());
  EXPECT_TRUE(Must(test.Get("second")) == RandomBytes(kMiB, 1));
}

TEST(UnknownShards, AreReclaimedByScrubAfterARecovery) {
  TestPool test(TwoGroups());
  test.Put("file", RandomBytes(kMiB, 1));
  // The cache is lost after the shards are written, and before the catalog is backed up.
  test.SetFault([](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
    if (op != FakeEnv::Op::kWrite || path.parent_path().filename() != "catalog") return {};
    return Error{Code::kIo, "the power is gone"};
  });
  ASSERT_FALSE(test->Flush({}));
  test.Kill();
  test.SetFault(nullptr);
  EmptyCache(test);
  MustRecover(test);
  Must(test.Open());
  ASSERT_GT(test.ShardBytes(), kMiB);
  size_t shards = 0;
  for (size_t disk = 1; disk <= 6; ++disk) shards += test.Shards(disk).size();

  const ScrubReport report = Must(test->Scrub({100}, {}));
  EXPECT_EQ(report.unknown.shards, shards);
  EXPECT_EQ(report.unknown.reclaimed, shards);
  EXPECT_EQ(test.ShardBytes(), 0);
  test.ExpectSoundCatalog();
}

TEST(UnknownShards, AFileOfSomebodyElseIsReportedAndKept) {
  TestPool test;
  const Path file = ShardDirectory(TestPool::DiskPath(2)) / "notes.txt";
  test.Look([&] { Must(ReplaceFile(test.env, file, "mine")); });
  const ScrubReport report = Must(test->Scrub({100}, {}));
  EXPECT_TRUE(report.all_well());
  EXPECT_THAT(report.unknown.notes, Mentions("d2: notes.txt"));
  EXPECT_TRUE(test.env.Stat(file));
}

}  // namespace
}  // namespace disaster

}  // namespace archivefs
