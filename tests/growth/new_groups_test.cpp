// Adding disks that form new groups.
#include "growth_rig.h"
#include "pool/recovery/extract.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

class NewGroup : public testing::Test {
 protected:
  NewGroup() {
    pool.Put("old", old_data);
    pool.MakeCold();
  }

  // The new group is awake after the add, and the last tree has ended, so the file goes there.
  void AddShelfAndWrite() {
    Must(pool->disk_changer().AddAll(shelf, {}));
    pool.Put("new", new_data);
    pool.MakeCold();
    ASSERT_THAT(pool.Shards(4), testing::Not(testing::IsEmpty()));
  }

  void UnplugShelf(size_t first) {
    for (size_t disk = first; disk < first + 3; ++disk) pool.Unplug(disk);
  }

  const std::string old_data = RandomBytes(300'000, 1);
  const std::string new_data = RandomBytes(200'000, 2);
  TestPool pool{OneShelf()};
  const std::vector<Path> shelf = NewDisks(pool, 4, 3);
};

TEST_F(NewGroup, IsAsPlannedAndTakesDataWithinTheLimit) {
  const std::string before = StateOf(pool);
  const uint64_t starts = pool.starts();
  const uint64_t total = pool.Report().space.total;
  const Duration queue = pool->array().manager.longest_queue();
  const GrowthPlan plan = Must(pool->disk_changer().PlanAdd(shelf, BareMountPoint::kRefuse));
  EXPECT_EQ(StateOf(pool), before);
  EXPECT_EQ(pool.starts(), starts);

  AddShelfAndWrite();
  const Layout layout = pool->array().map.LayoutOf(*pool.meta().Lock());
  ASSERT_EQ(layout.groups.size(), 2);
  EXPECT_EQ(layout.groups[1].slots, plan.layout.groups.at(1).slots);
  EXPECT_EQ(layout.groups[1].class_id, layout.groups[0].class_id);
  EXPECT_EQ(pool.config().text, plan.file_text);
  EXPECT_GT(pool.Report().space.total, total * 19 / 10);
  EXPECT_GT(pool->array().manager.longest_queue(), queue);
  ExpectWhole(pool);
  pool.Reopen();
  pool.MakeCold();
  for (const size_t disk : {1U, 5U}) pool.Unplug(disk);
  EXPECT_TRUE(Must(pool.Get("old")) == old_data && Must(pool.Get("new")) == new_data);
  EXPECT_EQ(pool.most_spinning(), 3);
}

TEST_F(NewGroup, SeveralAreFormedAtOnceAndBesideADeadOne) {
  UnplugShelf(1);
  const std::vector<AddedDisk> added = Must(pool->disk_changer().AddAll(NewDisks(pool, 4, 6), {}));
  ASSERT_EQ(added.size(), 6);
  EXPECT_EQ(added[2].group, GroupId{1});
  EXPECT_EQ(added[3].group, GroupId{2});
  EXPECT_TRUE(added[3].is_group_new);
  pool.Put("new", new_data);
  pool.MakeCold();
  EXPECT_TRUE(Must(pool.Get("new")) == new_data);
  EXPECT_EQ(pool.most_spinning(), 3);
}

TEST_F(NewGroup, IsEnoughToRecoverAndExtractFrom) {
  AddShelfAndWrite();
  pool.Close();
  LoseCache(pool);
  UnplugShelf(1);
  const ScratchDirectory scratch;
  const ExtractRequest request{
      .to = scratch.path() / "out", .paths = {"new"}, .config = pool.config()};
  EXPECT_EQ(Must(Extract(request, {}, pool.platform())).files, 1);
  Must(Recover(pool.config(), {}, pool.platform()));
  Must(pool.Open());
  EXPECT_TRUE(Must(pool.Get("new")) == new_data);
}

TEST_F(NewGroup, IsKnownToARecoveryFromTheOldGroup) {
  AddShelfAndWrite();
  pool.Close();
  LoseCache(pool);
  UnplugShelf(4);
  EXPECT_THAT(Must(Recover(pool.config(), {}, pool.platform())).missing_disks,
              testing::ElementsAre("d4", "d5", "d6"));
  for (size_t disk = 4; disk <= 6; ++disk) pool.Replug(disk);
  Must(Recover(pool.config(), {}, pool.platform()));
  Must(pool.Open());
  EXPECT_TRUE(Must(pool.Get("old")) == old_data && Must(pool.Get("new")) == new_data);
  ExpectWhole(pool);
}

TEST_F(NewGroup, CanBeAddedAgainAfterARecoveryFromAnOlderBackup) {
  pool.env.CopyTree("/disks", "/unplugged/before");
  Must(pool->disk_changer().AddAll(shelf, {}));
  pool.MakeCold();
  pool.Close();
  LoseCache(pool);
  UnplugShelf(4);
  for (size_t disk = 1; disk <= 3; ++disk) {
    pool.env.RemoveTree(TestPool::DiskPath(disk) / "archivefs");
    pool.env.CopyTree(fmt::format("/unplugged/before/d{}/archivefs", disk),
                      TestPool::DiskPath(disk) / "archivefs");
  }
  Must(Recover(pool.config(), {}, pool.platform()));
  Must(pool.Open());
  EXPECT_EQ(pool.Report().groups.size(), 1);
  for (size_t disk = 4; disk <= 6; ++disk) pool.Replug(disk);
  AddShelfAndWrite();
  EXPECT_TRUE(Must(pool.Get("old")) == old_data);
  ExpectWhole(pool);
}

TEST_F(NewGroup, ACatalogFromBeforeItIsFoundOutAndOverwritesNothing) {
  pool.Close();
  pool.env.CopyTree("/cache1", "/unplugged/cache");
  Must(pool.Open());
  Must(pool->disk_changer().AddAll(shelf, {}));
  pool.Create("empty");
  pool.MakeCold();
  pool.Close();
  pool.env.RemoveTree("/cache1");
  pool.env.CopyTree("/unplugged/cache", "/cache1");
  Must(pool.Open());
  const std::vector<Path> files = pool.env.Files("/disks");
  EXPECT_TRUE(FailsWith(pool->disk_changer().AddAll(shelf, {}), Code::kIo, "archivectl recover"));
  EXPECT_EQ(pool.env.Files("/disks"), files);
  pool.Forget();
  Must(Recover(pool.config(), {}, pool.platform()));
  Must(pool.Open());
  EXPECT_EQ(Must(pool.Get("empty")), "");
  ExpectWhole(pool);
}

TEST(NewGroups, TheSameCommandFinishesAfterAPowerCutAtAnyPoint) {
  size_t resumed = 0;
  for (uint64_t calls = 1;; calls += 5) {
    SCOPED_TRACE(calls);
    TestShape shape = OneShelf();
    shape.seed = calls;
    TestPool pool(shape);
    const std::vector<Path> shelf = NewDisks(pool, 4, 3);
    pool.env.CutPowerAfter(calls);
    if (pool->disk_changer().AddAll(shelf, {})) break;
    pool.CutPower();
    Must(pool.Open());
    const bool had_joined = pool.Report().groups.size() == 2;
    // If the cut fell in the last commit, the job may be done.
    if (!had_joined || !pool.Report().problems.empty()) {
      EXPECT_EQ(Must(pool->disk_changer().AddAll(shelf, {})).size(), 3);
      resumed += had_joined ? 1 : 0;
    }
    EXPECT_EQ(pool.config().disks.size(), 6);
    EXPECT_NE(pool.meta().Lock()->disks[GroupId{1}].backup_first, 0);
    ExpectWhole(pool);
    EXPECT_LE(pool.most_spinning(), 3);
  }
  EXPECT_GT(resumed, 3);
}

TEST(NewGroups, ATieredPoolLowersAGearThatLeavesNoRoom) {
  TestShape shape = OneShelf();
  shape.pool_keys = "layout = 'tiered'";
  TestPool pool(shape);
  pool.Put("file", "data");
  pool.MakeCold();
  Must(pool->gears().SetManual(ManualGear{2, INT64_MAX}));
  Must(pool->gears().Shift({}));
  ASSERT_EQ(pool.spinning(), 2);
  Must(pool->disk_changer().AddAll(NewDisks(pool, 4, 3), {}));
  pool.Pass(2s);
  EXPECT_EQ(Must(pool->gears().Report(false)).choice.gear, 0);
  pool.Put("new", "more");
  pool.MakeCold();
  EXPECT_EQ(Must(pool.Get("file")) + Must(pool.Get("new")), "datamore");
  EXPECT_EQ(pool.most_spinning(), 3);
}

TEST(NewGroups, ATieredPoolPutsANewGroupOnDuty) {
  TestPool pool({.disks = 3,
                 .data = 2,
                 .parity = 1,
                 .group_size = 3,
                 .pool_keys = "layout = 'tiered'",
                 .power_keys = "min_gear = 2"});
  Must(pool->disk_changer().AddAll(NewDisks(pool, 4, 3), {}));
  pool.Pass(2s);
  Must(pool->spin().SleepNow({}));
  EXPECT_EQ(pool.spinning(), 4);
}

}  // namespace
}  // namespace archivefs
