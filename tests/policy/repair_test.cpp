#include "policy/repair.h"

#include <gtest/gtest.h>

namespace archivefs {
namespace {

using RepairAction = RepairDecision::Action;

constexpr Instant kRepairNow{100h};

void ExpectRepair(const RepairNeed& need, const RepairAttempts& attempts, RepairAction action,
                  Instant check_at) {
  const RepairDecision decision = DecideRepair(need, attempts, kRepairNow);
  EXPECT_EQ(decision.action, action);
  EXPECT_EQ(decision.check_at, check_at);
}

TEST(RepairPolicyTest, OnlyADiskThatMayReturnIsWaitedFor) {
  EXPECT_EQ(RebuildTime({}, kRepairNow), kRepairNow + 12h);
  EXPECT_LE(RebuildTime({}, std::nullopt), kRepairNow);
}

TEST(RepairPolicyTest, AnAbsentDiskIsWorthAWakeAtItsRebuildTimeAndNoWorkBefore) {
  ExpectRepair({.awake = true, .rebuild_at = kRepairNow + 1ns}, {}, RepairAction::kWait,
               kRepairNow + 1ns);
  ExpectRepair({.rebuild_at = kRepairNow}, {}, RepairAction::kWakeAndRepair, kRepairNow);
}

TEST(RepairPolicyTest, DamageIsNeverWorthAWake) {
  ExpectRepair({.damaged = true}, {}, RepairAction::kWait, kNever);
  ExpectRepair({.awake = true, .damaged = true}, {}, RepairAction::kRepairIfAwake, kNever);
}

TEST(RepairPolicyTest, AnotherAttemptNeedsNewEventsAndAGapOrElseSixHours) {
  const RepairNeed need{.awake = true, .rebuild_at = kRepairNow - 24h};
  RepairAttempts attempts = AfterRepairAttempt({}, false, kRepairNow - 10s);
  ExpectRepair(need, attempts, RepairAction::kWait, kRepairNow - 10s + 6h);
  attempts.has_new_events = true;
  ExpectRepair(need, attempts, RepairAction::kRepairIfAwake, kRepairNow - 10s + 6h);
  attempts.last += 1s;
  ExpectRepair(need, attempts, RepairAction::kWait, kRepairNow + 1s);
  ExpectRepair(need, AfterRepairAttempt({}, false, kRepairNow - 6h), RepairAction::kWakeAndRepair,
               kRepairNow);
}

TEST(RepairPolicyTest, TheGapGrowsWhileAttemptsFail) {
  EXPECT_EQ(AfterRepairAttempt({.gap = 10s}, false, kRepairNow).gap, 40s);
  EXPECT_EQ(AfterRepairAttempt({.gap = 2h}, false, kRepairNow).gap, 6h);
  EXPECT_EQ(AfterRepairAttempt({.gap = 2h}, true, kRepairNow).gap, 10s);
}

}  // namespace
}  // namespace archivefs
