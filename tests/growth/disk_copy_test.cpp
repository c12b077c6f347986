// Replacing a disk that still reads.
#include "growth_rig.h"

namespace archivefs {
namespace {

class ReplaceByCopy : public testing::Test {
 protected:
  ReplaceByCopy() : pool({.power_keys = "max_spinning = 6"}) {
    pool.Put("file", contents);
    pool.MakeCold();
  }

  Result<RebuildReport> Replace(const OpContext& op = {}) {
    return pool->disk_changer().Replace("d1", spare, op);
  }

  // With two other disks away, every byte of the new disk's shards is needed.
  void ExpectFullParity() {
    EXPECT_EQ(pool.config().disks[0].path, spare);
    ExpectWhole(pool);
    pool.MakeCold();
    for (const size_t disk : {1U, 2U, 3U}) pool.Unplug(disk);
    EXPECT_TRUE(Must(pool.Get("file")) == contents);
    EXPECT_LE(pool.most_spinning(), 6);
  }

  // Runs `action` at the `step`th report of progress.
  static OpContext At(int step, std::function<void()> action) {
    return {.progress = [left = std::make_shared<int>(step), action = std::move(action)](auto, auto,
                                                                                         auto) {
      if (--*left == 0) action();
    }};
  }

  const std::string contents = RandomBytes(4 * kMiB, 1);
  TestPool pool;
  const Path spare = NewDisks(pool, 9, 1).front();
};

TEST_F(ReplaceByCopy, WakesOnlyTheTwoDisks) {
  const uint64_t starts = pool.starts();
  EXPECT_EQ(Must(Replace()).copied_bytes, contents.size());
  EXPECT_EQ(pool.starts(), starts + 2);
  EXPECT_EQ(pool.spinning(), 0);
  EXPECT_EQ(pool->spin().Disks().size(), 6);
  ExpectFullParity();
}

TEST_F(ReplaceByCopy, ServesARecoveryFromTheBackupsThatItCopied) {
  Must(Replace());
  pool.Close();
  LoseCache(pool);
  for (const size_t disk : {2U, 3U}) pool.Unplug(disk);
  Must(Recover(pool.config(), {}, pool.platform()));
  Must(pool.Open());
  EXPECT_TRUE(Must(pool.Get("file")) == contents);
}

TEST_F(ReplaceByCopy, WorksWhenNoParityIsLeft) {
  for (const size_t disk : {2U, 3U}) pool.Unplug(disk);
  EXPECT_EQ(Must(Replace()).copied_bytes, contents.size());
  pool.Unplug(1);
  EXPECT_TRUE(Must(pool.Get("file")) == contents);
}

TEST_F(ReplaceByCopy, RebuildsWhatFailsItsChecksum) {
  const std::vector<Path> shards = pool.Shards(1);
  pool.env.FlipBit(shards.at(0), 20'000);
  pool.env.FlipBit(shards.at(1), 40);
  pool.env.FlipBit(pool.env.Files("/disks/d1/archivefs/catalog").at(0), 40);
  const RebuildReport report = Must(Replace());
  EXPECT_LT(report.copied_bytes, contents.size());
  EXPECT_EQ(report.rebuilt_bytes, contents.size());
  ExpectFullParity();
}

TEST_F(ReplaceByCopy, DecodesTheRestIfTheOldDiskDies) {
  const RebuildReport report = Must(Replace(At(2, [&] { pool.SetFault(FailUnder("/disks/d1")); })));
  EXPECT_GT(report.copied_bytes, 0);
  EXPECT_LT(report.copied_bytes, contents.size());
  ExpectFullParity();
}

TEST_F(ReplaceByCopy, KeepsItsWorkIfInterruptedAndCatchesUp) {
  std::stop_source stop;
  OpContext op = At(2, [&] { stop.request_stop(); });
  op.stop = stop.get_token();
  EXPECT_TRUE(FailsWith(Replace(op), Code::kCancelled));
  ASSERT_EQ(pool.Shards(9).size(), 1);
  EXPECT_EQ(pool.Report().health, Health::kOk);
  pool.env.FlipBit(pool.Shards(9).at(0), 20'000);
  pool.Put("later", "data");
  pool.MakeCold();
  EXPECT_EQ(Must(Replace()).copied_bytes, contents.size() + 4);
  ExpectFullParity();
  EXPECT_EQ(Must(pool.Get("later")), "data");
}

TEST(ReplaceByCopyInUse, TakesWhatIsWrittenAndDropsWhatIsDeletedMeanwhile) {
  TestPool pool;
  pool.Put("gone", RandomBytes(3 * kMiB, 1));
  pool.MakeCold();
  int steps = 0;
  const OpContext op{.progress = [&](auto, auto, auto) {
    if (++steps != 2) return;
    pool.Delete("gone");
    pool.Put("new", "data");
    pool.Flush();
  }};
  EXPECT_EQ(Must(pool->disk_changer().Replace("d1", NewDisks(pool, 9, 1).front(), op)).copied_bytes,
            4);
  EXPECT_EQ(pool.Shards(9).size(), pool.Shards(1).size());
  ExpectWhole(pool);
}

TEST(ReplaceByCopyInUse, ALeaseFromBeforeCannotWriteToTheOldDisk) {
  TestPool pool;
  const GroupLease lease = Must(pool->array().manager.Wake({}, Priority::kForeground, {}));
  Must(pool->disk_changer().Replace("d1", NewDisks(pool, 9, 1).front(), {}));
  EXPECT_TRUE(lease.ShouldYield());
  EXPECT_TRUE(FailsWith(pool->array().locks.Lock(lease, {}), Code::kUnavailable, "replaced"));
}

TEST(ReplaceByCopyInUse, APowerCutAtAnyPointCostsNoParity) {
  for (uint64_t calls = 1;; calls += 2) {
    SCOPED_TRACE(calls);
    TestPool pool({.disks = 3, .data = 2, .parity = 1, .group_size = 3, .seed = calls});
    pool.Put("file", "data");
    pool.MakeCold();
    const Path spare = NewDisks(pool, 9, 1).front();
    pool.env.CutPowerAfter(calls);
    if (pool->disk_changer().Replace("d1", spare, {}) && !pool.env.PowerIsOff()) break;
    pool.CutPower();
    Must(pool.Open());
    ExpectWhole(pool);
    if (pool.config().disks[0].path != spare) Must(pool->disk_changer().Replace("d1", spare, {}));
    pool.MakeCold();
    for (const size_t disk : {1U, 2U}) pool.Unplug(disk);
    EXPECT_EQ(Must(pool.Get("file")), "data");
  }
}

}  // namespace
}  // namespace archivefs
