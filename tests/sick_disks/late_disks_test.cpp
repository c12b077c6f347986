// Data disks that hang or crawl. The clock is fake, so the times that are compared are exact.
#include <gtest/gtest.h>

#include "../pool/test_pool.h"
#include "pool/recovery/recover.h"

namespace archivefs {
namespace {

using Op = FakeEnv::Op;

class LateDisks : public testing::Test {
 protected:
  static constexpr size_t kSize = 12 * kMiB;

  explicit LateDisks(const TestShape& shape = {.disk_size = kGiB, .cache_size = 64 * kMiB})
      : pool(shape) {}

  static bool IsOn(const Path& path, size_t disk) {
    return (path.string() + "/").starts_with(TestPool::DiskPath(disk).string() + "/");
  }

  // Runs `fault` before the calls on a disk: all of them, or one kind on its shards.
  void OnCalls(size_t disk, std::optional<Op> only, const std::function<void()>& fault) {
    pool.SetFault([=](Op op, const Path& path) -> std::optional<Error> {
      const bool matches = !only || (op == *only && path.parent_path().filename() == "shards");
      if (IsOn(path, disk) && matches) fault();
      return std::nullopt;
    });
  }
  void Hang(size_t disk, std::optional<Op> only = {}) {
    OnCalls(disk, only, [] { throw HangingExecutor::Hang(); });
  }
  void Crawl(size_t disk, Op only, Duration delay) {
    OnCalls(disk, only, [this, delay] { pool.clock.Advance(delay); });
  }
  void Heal() {
    pool.SetFault(nullptr);
    pool.ResumeHungCalls();
  }

  void PutCold() {
    pool.Put("file", contents);
    pool.MakeCold();
  }
  Duration TimeToRead() {
    pool->store().EvictAll();
    const Instant start = pool.clock.Now();
    EXPECT_TRUE(Must(pool.Get("file")) == contents);
    return pool.clock.Now() - start;
  }
  Disk DiskAt(size_t disk) {
    pool.Report();
    return pool.meta().Lock()->disks[DiskId{static_cast<uint32_t>(disk - 1)}];
  }
  size_t DiskOfShard(uint32_t index) {
    const MetaStore::ReadTxn catalog = pool.meta().Lock();
    const Blob blob = Must(catalog->blobs.After(GroupId{}, {}, 1)).at(0);
    return Raw(Must(catalog->shards.Of(blob.id)).at(index).disk) + 1;
  }
  void ExpectWholeAgain() {
    Must(pool->Rebuild(0s, {}));
    Must(pool->CompactAll({}));
    const ScrubReport scrub = Must(pool->Scrub({100}, {}));
    EXPECT_TRUE(scrub.all_well());
    EXPECT_EQ(scrub.unknown.shards, 0);
    EXPECT_EQ(pool.Report().health, Health::kOk);
    TimeToRead();
  }

  const std::string contents = RandomBytes(kSize, 1);
  TestPool pool;
};

TEST_F(LateDisks, AHungLabelCostsOneShortDelayAndOneStuckCall) {
  PutCold();
  Hang(6);
  EXPECT_LE(TimeToRead(), 3s);
  EXPECT_EQ(DiskAt(6).condition, DiskCondition::kSlow);
  EXPECT_EQ(TimeToRead(), 0s);

  pool.Pass(2min);
  EXPECT_EQ(DiskAt(6).condition, DiskCondition::kHung);
  const PoolStatus status = pool.Report();
  EXPECT_EQ(status.health, Health::kDegraded);
  EXPECT_THAT(status.problems.at(0).what, testing::HasSubstr("d6"));
  EXPECT_FALSE(Must(pool->Scrub({100}, {})).all_well());
  EXPECT_EQ(TimeToRead(), 0s);
  EXPECT_EQ(pool.hung_calls(), 1);
  EXPECT_EQ(DiskAt(6).errors, 0);
}

TEST_F(LateDisks, AShardThatHangsIsDecodedAndItsDiskIsTakenBack) {
  PutCold();
  const size_t disk = DiskOfShard(3);
  Hang(disk, Op::kRead);
  EXPECT_LE(TimeToRead(), 3s);
  EXPECT_EQ(DiskAt(disk).condition, DiskCondition::kSlow);
  EXPECT_EQ(DiskAt(disk).damaged_shards, 0);

  const uint64_t starts = pool.starts();
  Heal();
  pool.Pass(10s);
  EXPECT_EQ(pool.Report().health, Health::kOk);
  EXPECT_EQ(pool.starts(), starts);
}

TEST_F(LateDisks, AHangAfterALongPauseIsNoticedSoonToo) {
  PutCold();
  TimeToRead();
  pool.clock.Advance(2min);
  Hang(DiskOfShard(3), Op::kRead);
  EXPECT_LE(TimeToRead(), 5s);
}

TEST_F(LateDisks, ACrawlingDiskIsLeftBehindThoughNoCallOfItsIsLong) {
  pool.Put("file", contents + contents + contents);
  pool.MakeCold();
  const size_t disk = DiskOfShard(0);
  Crawl(disk, Op::kRead, 400ms);
  const Instant start = pool.clock.Now();
  Must(pool.Get("file"));
  EXPECT_LE(pool.clock.Now() - start, 4s);
  EXPECT_EQ(DiskAt(disk).condition, DiskCondition::kSlow);
}

TEST_F(LateDisks, ADiskThatMerelyLagsIsSparedLongReadsAndStaysHealthy) {
  PutCold();
  const size_t disk = DiskOfShard(0);
  Crawl(disk, Op::kRead, 10ms);
  const Duration first = TimeToRead();
  for (int i = 0; i < 25; ++i) TimeToRead();
  EXPECT_LT(TimeToRead(), first / 2);
  EXPECT_EQ(pool.Report().health, Health::kOk);
}

TEST_F(LateDisks, DisksThatAreAllSlowAreNotBlamed) {
  PutCold();
  pool.SetFault([&](Op op, const Path& path) -> std::optional<Error> {
    if (op == Op::kRead && path.string().starts_with("/disks")) pool.clock.Advance(1s);
    return std::nullopt;
  });
  TimeToRead();
  EXPECT_EQ(pool.Report().health, Health::kOk);
}

TEST_F(LateDisks, ASlowDiskIsStillReadWhereParityCannotStandIn) {
  PutCold();
  const size_t disk = DiskOfShard(0);
  Crawl(disk, Op::kRead, 3s);
  TimeToRead();
  ASSERT_EQ(DiskAt(disk).condition, DiskCondition::kSlow);
  Must(pool->spin().SleepNow({}));
  pool.Unplug(DiskOfShard(1));
  pool.Unplug(DiskOfShard(2));
  TimeToRead();
  EXPECT_THAT(pool.Report().lost.files, testing::IsEmpty());
}

TEST_F(LateDisks, AfterAnIoErrorAShardIsUsedLast) {
  PutCold();
  const size_t disk = DiskOfShard(0);
  const Path shard = pool.Shards(disk).at(0);
  int reads = 0;
  bool is_header = false;
  pool.SetFault([&](Op op, const Path& path) -> std::optional<Error> {
    if (path == shard && op == Op::kOpen) is_header = true;
    if (op != Op::kRead || path != shard || std::exchange(is_header, false)) return std::nullopt;
    ++reads;
    return SystemError("a bad sector", EIO).value();
  });
  TimeToRead();
  EXPECT_EQ(reads, 1);
}

TEST_F(LateDisks, AScrubRepairsASectorThatTakesLongToFail) {
  PutCold();
  const size_t disk = DiskOfShard(0);
  const Path shard = pool.Shards(disk).at(0);
  int reads = 0;
  pool.SetFault([&](Op op, const Path& path) -> std::optional<Error> {
    if (op != Op::kRead || path != shard || ++reads != 4) return std::nullopt;
    pool.clock.Advance(30s);
    return SystemError("a bad sector", EIO).value();
  });
  EXPECT_EQ(Must(pool->Scrub({100}, {})).damaged, 1);
  pool.Pass(1min);
  EXPECT_EQ(DiskAt(disk).damaged_shards, 0);
  EXPECT_EQ(pool.Report().health, Health::kOk);
}

TEST_F(LateDisks, ATimeoutDuringAScrubIsNotRecordedAsALoss) {
  PutCold();
  const size_t hung = DiskOfShard(2);
  for (const uint32_t index : {0U, 1U})
    pool.env.FlipBit(pool.Shards(DiskOfShard(index)).at(0), 5000);
  Hang(hung, Op::kRead);
  EXPECT_FALSE(Must(pool->Scrub({100}, {})).all_well());
  EXPECT_THAT(Must(pool.meta().Lock()->blobs.Losses()), testing::IsEmpty());
  Heal();
  ExpectWholeAgain();
}

TEST_F(LateDisks, ADiskThatGoesOnCrawlingIsNotTakenBack) {
  PutCold();
  OnCalls(2, std::nullopt, [&] { pool.clock.Advance(1500ms); });
  TimeToRead();
  const Disk first = DiskAt(2);
  ASSERT_EQ(first.condition, DiskCondition::kSlow);
  for (int i = 0; i < 20; ++i) {
    pool.Pass(90s, 30s);
    TimeToRead();
  }
  EXPECT_EQ(DiskAt(2).troubled_since, first.troubled_since);
}

// Each call that a flush makes on one disk hangs in turn, and lands after the flush has ended.
TEST(LateWrites, HarmNothingWhicheverCallHangs) {
  const std::string contents = RandomBytes(300'000, 1);
  for (int call = 1, seen = 1; seen >= call; ++call) {
    SCOPED_TRACE(call);
    TestPool pool;
    pool.Put("old", contents);
    pool.Flush();
    pool.Delete("old");
    pool.Put("new", contents);
    seen = 0;
    pool.SetFault([&](Op, const Path& path) -> std::optional<Error> {
      if (path.string().starts_with("/disks/d3") && ++seen == call) throw HangingExecutor::Hang();
      return std::nullopt;
    });
    pool.Flush();
    pool.SetFault(nullptr);
    if (seen < call) break;
    EXPECT_EQ(pool.hung_calls(), 1);
    EXPECT_EQ(pool.Report().health, Health::kDegraded);
    pool.Put("later", contents);
    pool.Flush();

    pool.ResumeHungCalls();
    Must(pool->Rebuild(0s, {}));
    const ScrubReport scrub = Must(pool->Scrub({100}, {}));
    EXPECT_TRUE(scrub.all_well());
    EXPECT_EQ(scrub.unknown.shards, 0);
    pool.CutPower();
    pool.env.RemoveTree("/cache1");
    pool.env.AddDevice("/cache1", kGiB);
    pool.Unplug(1);
    pool.Unplug(2);
    Must(Recover(pool.config(), {}, pool.platform()));
    Must(pool.Open());
    EXPECT_TRUE(Must(pool.Get("new")) == contents && Must(pool.Get("later")) == contents);
  }
}

TEST_F(LateDisks, NewStripesLeaveOutADiskWhoseSyncsCrawl) {
  Crawl(2, Op::kSync, 20s);
  const Instant start = pool.clock.Now();
  PutCold();
  EXPECT_LE(pool.clock.Now() - start, 20s);
  EXPECT_EQ(DiskAt(2).condition, DiskCondition::kSlow);
  EXPECT_LE(DiskAt(2).shard_files, 1);
  Heal();
  ExpectWholeAgain();
}

TEST_F(LateDisks, AHungDiskCanBeReplacedElsewhereOrInPlace) {
  PutCold();
  for (const auto& [old_place, new_place] : {std::pair(3U, 9U), std::pair(9U, 9U)}) {
    Hang(old_place);
    TimeToRead();
    pool.Pass(2min);
    if (new_place == old_place) {
      pool.SetFault(nullptr);  // The calls on the old disk stay stuck.
      pool.env.RemoveTree(TestPool::DiskPath(old_place));
    }
    pool.env.AddDevice(TestPool::DiskPath(new_place), kGiB);
    const RebuildReport report =
        Must(pool->disk_changer().Replace("d3", TestPool::DiskPath(new_place), {}));
    EXPECT_EQ(report.rebuilt_bytes, kSize);
    ExpectWholeAgain();
  }
}

TEST_F(LateDisks, RecoveryGoesOnWithoutAHungDisk) {
  PutCold();
  pool.Close();
  pool.env.RemoveTree("/cache1");
  pool.env.AddDevice("/cache1", kGiB);
  Hang(1);
  EXPECT_THAT(Must(Recover(pool.config(), {}, pool.platform())).missing_disks,
              testing::ElementsAre("d1"));
  Must(pool.Open());
  TimeToRead();
}

class LateDiskOfThree : public LateDisks {
 protected:
  LateDiskOfThree()
      : LateDisks({.disks = 3, .data = 1, .group_size = 3, .cache_size = 64 * kMiB}) {}
};

TEST_F(LateDiskOfThree, IsUsedAllTheSameIfNoStripeFitsWithoutIt) {
  Crawl(2, Op::kSync, 11s);
  PutCold();
  TimeToRead();
  EXPECT_THAT(pool.Report().problems.at(0).what, testing::HasSubstr("d2: it is slow"));
}

}  // namespace
}  // namespace archivefs
