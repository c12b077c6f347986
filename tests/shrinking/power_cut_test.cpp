// Cuts the power at each write of a retirement.
#include <gtest/gtest.h>

#include "shelves.h"

namespace archivefs {
namespace {

enum class Aftermath { kMount, kLoseCacheAndDisks };

struct Scenario {
  bool whole_group = true;  // Otherwise one disk, without which its group cannot hold a stripe.
  Aftermath aftermath = Aftermath::kMount;
};

class PowerCutWhileRetiring : public testing::TestWithParam<Scenario> {
 protected:
  // Returns whether the power was cut before the retirement ended.
  static bool RunWithCutAt(uint64_t step) {
    TestShape shape = Shelves();
    if (!GetParam().whole_group)
      shape = {
          .disks = 4, .data = 1, .parity = 1, .group_size = 2, .power_keys = "max_spinning = 2"};
    shape.seed = step;
    Archive pool(shape);
    pool.Store(kOld, "a", 150'000);
    pool.Store(kOld, "b", 5'000);
    const std::vector<size_t> old_disks = pool.DisksOf(kOld);
    const size_t new_disk = pool.DisksOf(kNew)[step % old_disks.size()];
    const auto retire = [&] {
      return GetParam().whole_group
                 ? pool->retirer().RetireGroup(kOld, {})
                 : pool->retirer().RetireDisk(fmt::format("d{}", old_disks[0]), {});
    };
    pool.env.CutPowerAfter(step);
    static_cast<void>(retire());
    const bool was_cut = pool.env.PowerIsOff();
    pool.CutPower();

    if (GetParam().aftermath == Aftermath::kLoseCacheAndDisks) {
      pool.Unplug(old_disks[step % old_disks.size()]);
      pool.Unplug(new_disk);
      pool.LoseCacheAndRecover();
      pool.ExpectFiles();
      return was_cut;
    }
    Must(pool.Open());
    if (pool.meta().Lock()->disks[DiskId{static_cast<uint32_t>(old_disks[0] - 1)}].role !=
        DiskRole::kGone) {
      EXPECT_EQ(Must(retire()).unfinished_blobs, 0);
    }
    EXPECT_EQ(pool.config().disks.size(), 3);
    EXPECT_THAT(pool.Shards(old_disks[0]), testing::IsEmpty());
    EXPECT_EQ(pool.ColdBytes(kOld), 0);
    EXPECT_EQ(pool.most_spinning(), old_disks.size());
    pool.ExpectSound();
    return was_cut;
  }
};

TEST_P(PowerCutWhileRetiring, LosesNothing) {
  uint64_t step = 1;
  for (bool was_cut = true; was_cut && !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    was_cut = RunWithCutAt(step);
  }
  EXPECT_GT(step, 50);
}

INSTANTIATE_TEST_SUITE_P(, PowerCutWhileRetiring,
                         testing::Values(Scenario{true, Aftermath::kMount},
                                         Scenario{true, Aftermath::kLoseCacheAndDisks},
                                         Scenario{false, Aftermath::kMount},
                                         Scenario{false, Aftermath::kLoseCacheAndDisks}));

}  // namespace
}  // namespace archivefs
