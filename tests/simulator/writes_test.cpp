// The log, failures and filling.
#include <gtest/gtest.h>

#include <utility>

#include "scenarios.h"
#include "simulator/extent_map.h"
#include "simulator/fill.h"
#include "simulator/timeline.h"
#include "support/result_matchers.h"

namespace archivefs::sim {
namespace {

Outcome PlayFor(Duration duration, std::string_view policy, std::vector<Request> requests) {
  Scenario scenario = SmallPool(1);
  scenario.duration = duration;
  return Play(scenario, policy, std::move(requests));
}

TEST(SimulatedWrites, WaitInTheLogUntilFlushAfter) {
  const std::vector<Request> requests = {WriteAt(0s, 0), ReadAt(1h, 0)};
  const Outcome before = PlayFor(6h - 1s, "ours", requests);
  EXPECT_EQ(before.wakes, 0U);
  EXPECT_EQ(before.cache_hits, 1U);
  EXPECT_EQ(before.logged_bytes, 2 * kMiB);
  const Outcome after = PlayFor(6h + 12s, "ours", requests);
  EXPECT_EQ(after.wakes, 1U);
  EXPECT_EQ(after.logged_bytes, 0U);
}

TEST(SimulatedWrites, WakeAGroupOnceTheLogIsOverHalfFull) {
  EXPECT_EQ(PlayFor(1h, "ours", {WriteAt(0s, 0, {0, 32 * kMiB})}).wakes, 0U);
  EXPECT_EQ(PlayFor(1h, "ours", {WriteAt(0s, 0, {0, 32 * kMiB + 1})}).wakes, 1U);
}

TEST(SimulatedWrites, RideOnTheWakeOfAReadIfThereAreEnough) {
  const auto left = [](uint64_t size) {
    const Outcome outcome = PlayFor(1h, "ours", {WriteAt(0s, 0, {0, size}), ReadAt(5min, 1)});
    EXPECT_EQ(outcome.wakes, 1U);
    return outcome.logged_bytes;
  };
  EXPECT_EQ(left(2 * kMiB), 0U);
  EXPECT_EQ(left(2 * kMiB - 1), 2 * kMiB - 1);
}

TEST(SimulatedWrites, ThatAreOverwrittenDieInTheLog) {
  std::vector<Request> writes;
  writes.reserve(100);
  for (int i = 0; i < 100; ++i) writes.push_back(WriteAt(i * 1s, 0));
  const Outcome outcome = PlayFor(1h, "ours", writes);
  EXPECT_EQ(outcome.wakes, 0U);
  EXPECT_EQ(outcome.logged_bytes, 2 * kMiB);
}

TEST(SimulatedWrites, LargerThanTheLogGoAtThePaceOfTheDisks) {
  const Outcome outcome = Play(SmallPool(1), "ours", {WriteAt(0s, 0, {0, 264 * kMiB})});
  EXPECT_EQ(outcome.served, 1U);
  EXPECT_NEAR(ToSeconds(outcome.duration), 10 + 100, 0.5);
}

TEST(SimulatedWrites, ToAFullPoolAreNeverServed) {
  Scenario scenario = SmallPool(1);
  scenario.used = 1;
  const Outcome outcome = Play(scenario, "ours", {WriteAt(0s, 0, {0, kGiB}), ReadAt(1h, 1)});
  EXPECT_EQ(outcome.served_bytes, 2 * kMiB);
  EXPECT_EQ(outcome.logged_bytes, 64 * kMiB);
}

TEST(SimulatedWrites, WithoutOffloadingEachWaitsForItsDisks) {
  const std::vector<Request> writes = {WriteAt(0s, 0), WriteAt(10min, 1), WriteAt(20min, 2)};
  const Outcome plain = PlayFor(1h, "no-offload", writes);
  EXPECT_EQ(plain.wakes, 3U);
  EXPECT_NEAR(plain.write_wait.mean, 10 + kSeekSeconds, 1e-9);
  const Outcome ours = PlayFor(1h, "ours", writes);
  EXPECT_EQ(ours.write_wait.max, 0);
  EXPECT_DOUBLE_EQ(ours.mean_watts, 3);
}

TEST(ExtentMapTest, AgreesWithAByteForByteModel) {
  Random random(1);
  ExtentMap map;
  std::vector<uint64_t> model(64);  // 1000 * blob + place in it; 0 if never written.
  for (uint64_t blob = 1; blob < 300; ++blob) {
    const Range range{random.Below(50), 1 + random.Below(14)};
    std::vector<uint64_t> expected(model.size());
    for (uint64_t i = range.offset; i < range.end(); ++i) {
      expected[i] = std::exchange(model[i], 1000 * blob + i - range.offset);
    }
    std::vector<uint64_t> overwritten(model.size());
    for (const ExtentMap::Extent& old : map.Put({range, BlobId{blob}})) {
      for (uint64_t i = 0; i < old.in_file.length; ++i) {
        overwritten[old.in_file.offset + i] = 1000 * Raw(old.blob) + old.blob_start + i;
      }
    }
    ASSERT_EQ(overwritten, expected);
  }
}

TEST(SimulatedFailure, ARebuildAloneRunsAtTheSpeedOfOneDisk) {
  for (const uint32_t group_size : {3U, 5U}) {  // Without spare disks, and with.
    Scenario scenario = SmallPool(2, group_size);
    scenario.duration = 3h;
    scenario.failure = {.slot = 0, .time = 1min};
    const Outcome outcome = Play(scenario, "ours", {});
    EXPECT_NEAR(static_cast<double>(outcome.lost_bytes), 5 * kGiB, 0.1 * kGiB);
    EXPECT_EQ(outcome.rebuilt_bytes, outcome.lost_bytes);
    EXPECT_NEAR(ToSeconds(outcome.rebuild_time.value()),
                10 + static_cast<double>(outcome.lost_bytes) / kMiB, 10);
  }
}

TEST(SimulatedFailure, TheRebuildWaitsForRebuildAfter) {
  Scenario scenario = SmallPool(1);
  scenario.duration = 5h;
  scenario.failure = {.slot = 0, .time = 1min};
  const Duration at_once = Play(scenario, "ours", {}).rebuild_time.value();
  scenario.config.pool.rebuild_after = 2h;
  EXPECT_EQ(Play(scenario, "ours", {}).rebuild_time, at_once + 2h);
}

TEST(SimulatedFailure, UnderLoadARebuildGetsItsShareLessTheStarts) {
  Scenario scenario = SmallPool(2, 3, 3);
  scenario.config.power.max_reorder = 10min;
  scenario.queue_depth = 200;
  scenario.duration = 4h;
  scenario.failure = {.slot = 0};
  std::vector<Request> reads;
  for (uint64_t i = 0; i < 3600; ++i) reads.push_back(ReadAt(i * 4s, 2 * i + 1, {0, 8 * kMiB}));
  const Outcome outcome = Play(scenario, "ours", reads);
  const double alone = static_cast<double>(outcome.lost_bytes) / kMiB;
  EXPECT_NEAR(ToSeconds(outcome.rebuild_time.value()) / alone, 600.0 / (300 - 10), 0.08);
}

TEST(SimulatedFill, StripesNarrowOnceTheSmallDiskIsFull) {
  Scenario scenario = SmallPool(1);
  scenario.capacities = {10 * kGiB, 10 * kGiB, 4 * kGiB};
  const Filling filling = Must(Fill(scenario, {16 * kMiB, 16 * kMiB}));
  EXPECT_NEAR(static_cast<double>(filling.full_width_bytes), 12 * kGiB, 30 * kMiB);
  EXPECT_NEAR(static_cast<double>(filling.filled_bytes), 24 * kGiB, 60 * kMiB);
  EXPECT_NEAR(static_cast<double>(filling.data_bytes), 14 * kGiB, 60 * kMiB);
  EXPECT_TRUE(FailsWith(Fill(scenario, {1, 1}), Code::kInvalid, "too many blobs"));
}

}  // namespace
}  // namespace archivefs::sim
