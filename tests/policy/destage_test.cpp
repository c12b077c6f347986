#include "policy/destage.h"

#include <gtest/gtest.h>

#include "base/bytes.h"

namespace archivefs {
namespace {

using DestageAction = DestageDecision::Action;
using AwakeAction = OpportunisticDecision::Action;

// The default configuration has a flush_after of 6 h and an idle of 10 min.
class DestagePolicyTest : public testing::Test {
 protected:
  static constexpr Instant kNow{100h};
  static constexpr uint64_t kBlobSize = 8 * kMiB;

  DestageDecision Decide() const { return DecideDestage(config_, backlog_, kNow); }

  OpportunisticDecision DecideAwake() const {
    return DecideOpportunisticWork(config_, kBlobSize, backlog_, group_, kNow);
  }

  bool WorthTidying(uint64_t blob_size = kBlobSize) const {
    return IsWorthTidying(config_, blob_size, backlog_, false);
  }

  void ExpectDestage(DestageTrigger trigger) const {
    EXPECT_EQ(Decide().action, DestageAction::kDestage);
    EXPECT_EQ(Decide().trigger, trigger);
  }

  Config config_;
  DestageBacklog backlog_{.has_blobs = true,
                          .live_bytes = kMiB,
                          .catalog_unsaved = true,
                          .age = 1h,
                          .last_change = kNow - 1h,
                          .log_bytes = kMiB,
                          .log_capacity = 64 * kMiB};
  AwakeGroup group_;
};

TEST_F(DestagePolicyTest, NothingIsDueWithoutABacklog) {
  backlog_ = {.writers_waiting = true, .lost_mirror = true, .stalled = true};
  EXPECT_EQ(Decide().action, DestageAction::kUseAwakeGroups);
  EXPECT_EQ(Decide().check_at, kNever);
  EXPECT_FALSE(WorthTidying());
}

TEST_F(DestagePolicyTest, TheBacklogIsDueAtFlushAfterEvenWithoutBlobs) {
  backlog_.has_blobs = false;
  backlog_.age = 6h - 1ns;
  EXPECT_EQ(Decide().action, DestageAction::kUseAwakeGroups);
  EXPECT_EQ(Decide().check_at, kNow + 1ns);
  backlog_.age = 6h;
  ExpectDestage(DestageTrigger::kFlushAfter);
}

TEST_F(DestagePolicyTest, ALogOverHalfFullKeepsItsOpenBlobsIfTheSealedOnesAreHalfOfIt) {
  backlog_.log_bytes = 32 * kMiB;
  EXPECT_EQ(Decide().action, DestageAction::kUseAwakeGroups);
  backlog_.log_bytes += 2;
  backlog_.sealed_bytes = 16 * kMiB;
  ExpectDestage(DestageTrigger::kLogFilling);

  backlog_.age = 6h;
  ExpectDestage(DestageTrigger::kFlushAfter);
  backlog_.lost_mirror = true;
  ExpectDestage(DestageTrigger::kLostMirror);
}

TEST_F(DestagePolicyTest, AWaitingWriterIsWorthAWakeOnlyIfBlobsCanLeaveTheLog) {
  backlog_.writers_waiting = true;
  ExpectDestage(DestageTrigger::kLogFilling);
  backlog_.has_blobs = false;
  EXPECT_EQ(Decide().action, DestageAction::kUseAwakeGroups);
}

TEST_F(DestagePolicyTest, RetriesBackOffUnlessAWriterWaits) {
  backlog_.stalled = true;
  const auto wait_after_failing_for = [&](Duration time) {
    backlog_.failures.reset();
    RecordDestageFailure(backlog_.failures, kNow - time);
    EXPECT_EQ(RecordDestageFailure(backlog_.failures, kNow), kNow + 2s);
    EXPECT_EQ(Decide().action, DestageAction::kBackOff);
    return Decide().check_at - kNow;
  };
  EXPECT_EQ(wait_after_failing_for(0s), 2s);
  EXPECT_EQ(wait_after_failing_for(20min), 5min);
  EXPECT_EQ(wait_after_failing_for(50h), 1h);
  backlog_.writers_waiting = true;
  EXPECT_EQ(wait_after_failing_for(50h), 2s);
}

TEST_F(DestagePolicyTest, TheBackOffEndsOnTimeOrWhenTheLogShrinks) {
  backlog_.stalled = true;
  backlog_.failures = {kNow - 2s, kNow - 2s};
  ExpectDestage(DestageTrigger::kRetry);
  backlog_.stalled = false;
  backlog_.failures = {kNow, kNow};
  backlog_.age = 6h;
  ExpectDestage(DestageTrigger::kFlushAfter);
}

TEST_F(DestagePolicyTest, TidyingWaitsForAPauseThatFitsInTheIdleTime) {
  backlog_.last_change = kNow - 29s;
  EXPECT_EQ(DecideAwake().action, AwakeAction::kNone);
  EXPECT_EQ(DecideAwake().check_at, kNow + 1s);
  config_.power.idle = 58s;
  EXPECT_EQ(DecideAwake().action, AwakeAction::kTidy);
  EXPECT_EQ(DecideAwake().check_at, kNever);
  group_.can_sleep = false;
  EXPECT_EQ(DecideAwake().action, AwakeAction::kNone);
}

TEST_F(DestagePolicyTest, WhileWritersWorkOnlyFullBlobsGoAndOnlyToAGroupThatWillSleep) {
  backlog_.last_change = kNow;
  backlog_.sealed_bytes = kBlobSize - 1;
  EXPECT_EQ(DecideAwake().action, AwakeAction::kNone);
  backlog_.sealed_bytes = kBlobSize;
  EXPECT_EQ(DecideAwake().action, AwakeAction::kDestageSealed);
  group_.can_sleep = false;
  EXPECT_EQ(DecideAwake().action, AwakeAction::kNone);
}

TEST_F(DestagePolicyTest, AGroupThatFailedGetsNoWorkUntilItsRetryTime) {
  group_.retry_at = kNow + 1ns;
  EXPECT_EQ(DecideAwake().action, AwakeAction::kNone);
  backlog_.last_change = kNow;
  backlog_.sealed_bytes = kBlobSize;
  EXPECT_EQ(DecideAwake().action, AwakeAction::kNone);
  group_.retry_at = kNow;
  EXPECT_EQ(DecideAwake().action, AwakeAction::kDestageSealed);
}

TEST_F(DestagePolicyTest, BlobsKeepToTheCurrentGroupUntilALongPause) {
  backlog_.current_group = GroupId{1};
  EXPECT_EQ(DecideAwake().action, AwakeAction::kNone);
  backlog_.has_blobs = false;
  EXPECT_EQ(DecideAwake().action, AwakeAction::kTidy);
  EXPECT_FALSE(ShouldForgetCurrentGroup(kNow - 10min, kNow));
  EXPECT_TRUE(ShouldForgetCurrentGroup(kNow - 10min - 1ns, kNow));
}

TEST_F(DestagePolicyTest, ASmallYoungLogIsNotWorthTidying) {
  EXPECT_FALSE(WorthTidying(4 * kMiB + 4));
  EXPECT_TRUE(WorthTidying(4 * kMiB));
  EXPECT_TRUE(IsWorthTidying(config_, kBlobSize, backlog_, true));
  backlog_.live_bytes = 16 * kMiB;
  EXPECT_TRUE(WorthTidying(256 * kMiB));
  --backlog_.live_bytes;
  EXPECT_FALSE(WorthTidying(256 * kMiB));
  backlog_.age = 3h;
  EXPECT_TRUE(WorthTidying(256 * kMiB));
}

TEST_F(DestagePolicyTest, AnUnsavedCatalogAloneIsWorthTidying) {
  backlog_ = {.catalog_unsaved = true, .age = 1s};
  EXPECT_TRUE(WorthTidying());
}

}  // namespace
}  // namespace archivefs
