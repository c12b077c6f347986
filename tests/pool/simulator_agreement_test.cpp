// Gives a real pool and the simulator the same requests, and compares them minute by minute.
#include <gtest/gtest.h>

#include <string>
#include <vector>

#include "simulator/simulation.h"
#include "test_pool.h"

namespace archivefs {
namespace {

// One group at 4+2 with two spare disks. The disks are small enough to limit blobs to 1 MiB.
class SimulatorAgreementTest : public testing::Test {
 protected:
  static constexpr size_t kDisks = 8;
  static constexpr uint64_t kDiskSize = 40 * kMiB;
  static constexpr uint64_t kColdFile = 0;

  SimulatorAgreementTest() {
    pool_.Put(std::to_string(kColdFile), std::string(4 * kMiB, 'c'));
    pool_.MakeCold();
    pool_.Pass(5s);
    starts_before_ = pool_.starts();
    scenario_ = {.config = pool_.config(), .used = 0.1};
    scenario_.capacities.assign(kDisks, kDiskSize);
    scenario_.layout = Must(PlanLayout(scenario_.config, scenario_.capacities));
  }

  static sim::Request WriteAt(Duration time, uint64_t file, uint64_t size) {
    return {time, true, file, {0, size}};
  }
  static sim::Request ColdReadAt(Duration time, uint64_t offset) {
    return {time, false, kColdFile, {offset, 1000}};
  }

  // Requests must come at whole minutes. The two are compared 45 s later, since the real pool acts
  // on a write only once it is committed, and the model's disks take time to start.
  void ExpectAgreement(const std::vector<sim::Request>& requests, Duration duration) {
    for (Duration time{}; time < duration; time += 1min) {
      SCOPED_TRACE(fmt::format("minute {}", time / 1min));
      for (const sim::Request& request : requests) {
        if (request.time == time) RunOnPool(request);
      }
      pool_.Pass(45s);
      scenario_.duration = time + 45s;
      const sim::Outcome model = Must(sim::Simulate(scenario_, {}, *sim::MakeReplay(requests)));
      ASSERT_EQ(model.wakes, wakes());
      ASSERT_EQ(model.logged_bytes, pool_.Report().unprotected_bytes);
      if (scenario_.failure) {
        ASSERT_EQ(model.rebuild_time.has_value(), FirstDiskIsEmpty());
      }
      pool_.Pass(15s);
    }
  }

  void RunOnPool(const sim::Request& request) {
    const InodeId file = pool_.Create(std::to_string(request.file));
    const Range range = request.range;
    if (request.write) {
      Must(pool_.Write(file, range.offset, std::string(range.length, 'w')));
      pool_->writer().Finish(file);
    } else {
      Must(pool_.Read(file, range.offset, range.length));
    }
  }

  bool FirstDiskIsEmpty() const {
    return pool_.meta().Lock()->disks.all().front().shard_bytes == 0;
  }

  uint64_t wakes() const { return DivideUp(pool_.starts() - starts_before_, kDisks); }

  TestPool pool_{{.disks = kDisks,
                  .group_size = kDisks,
                  .disk_size = kDiskSize,
                  .pool_keys = "flush_after = '12min'\nrebuild_after = '6min'",
                  .power_keys = "idle = '90s'\nspin_up_time = '1s'"}};
  sim::Scenario scenario_;
  uint64_t starts_before_ = 0;
};

// The first blob is overwritten completely, but the catalog has been unsaved since it was written.
TEST_F(SimulatorAgreementTest, FlushAfterCountsFromTheFirstUnsavedWrite) {
  ExpectAgreement({WriteAt(0min, 1, kMiB), WriteAt(5min, 1, kMiB)}, 13min);
  EXPECT_EQ(wakes(), 1U);
}

TEST_F(SimulatorAgreementTest, AFillingLogWakesTheGroup) {
  ExpectAgreement({WriteAt(0min, 1, 7 * kMiB), WriteAt(2min, 2, 2 * kMiB + 300 * kKiB)}, 6min);
  EXPECT_EQ(wakes(), 1U);
}

TEST_F(SimulatorAgreementTest, TheLogUsesAReadsWakeOnceItHoldsAQuarterOfABlob) {
  ExpectAgreement({WriteAt(0min, 1, 200 * kKiB), ColdReadAt(1min, 1000),
                   WriteAt(4min, 2, 100 * kKiB), ColdReadAt(5min, 3 * kMiB)},
                  6min);
  EXPECT_EQ(wakes(), 2U);
  EXPECT_EQ(pool_.Report().unprotected_bytes, 0U);
}

// The read makes the real pool notice that the disk is gone.
TEST_F(SimulatorAgreementTest, AMissingDiskIsRebuiltAtRebuildAfter) {
  pool_.Unplug(1);
  scenario_.failure = {.slot = 0};
  ExpectAgreement({ColdReadAt(0min, 1000)}, 8min);
  EXPECT_EQ(wakes(), 2U);
  EXPECT_TRUE(FirstDiskIsEmpty());
}

}  // namespace
}  // namespace archivefs
