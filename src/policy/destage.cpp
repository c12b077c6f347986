#include "policy/destage.h"

#include <algorithm>

#include "base/bytes.h"

namespace archivefs {
namespace {

// Tidying waits until writers have paused for this long, so that short-lived data is deleted or
// overwritten while it is still in the log.
constexpr Duration kQuietTime = 30s;

// After a pause in writing of this length, the copying of a directory tree is taken to be over.
constexpr Duration kTreeTime = 10min;

// A log with fewer live bytes would make a needlessly small blob, so it is left to grow.
constexpr uint64_t kWorthDestaging = 16 * kMiB;

constexpr Duration kMinRetry = 2s;
constexpr Duration kMaxRetry = 1h;

std::optional<DestageTrigger> FindTrigger(const Config& config, const DestageBacklog& backlog) {
  if (!backlog.age) return std::nullopt;
  if (backlog.lost_mirror) return DestageTrigger::kLostMirror;
  if (*backlog.age >= config.pool.flush_after) return DestageTrigger::kFlushAfter;
  const bool high_water = backlog.log_bytes > backlog.log_capacity / 2;
  if (backlog.has_blobs && (high_water || backlog.writers_waiting)) {
    return DestageTrigger::kLogFilling;
  }
  if (backlog.writers_waiting && backlog.held_bytes > 0) return DestageTrigger::kLogFilling;
  if (backlog.stalled) return DestageTrigger::kRetry;
  return std::nullopt;
}

// The wait is a quarter of the time for which destages have been failing, so that a lasting fault
// seldom wakes disks. It stays short while writers are blocked.
Instant RetryTime(const DestageFailures& failures, bool writers_waiting) {
  if (writers_waiting) return failures.last + kMinRetry;
  return failures.last + std::clamp((failures.last - failures.first) / 4, kMinRetry, kMaxRetry);
}

}  // namespace

bool ShouldForgetCurrentGroup(Instant last_change, Instant now) {
  return now - last_change > kTreeTime;
}

DestageDecision DecideDestage(const Config& config, const DestageBacklog& backlog, Instant now) {
  using Action = DestageDecision::Action;
  const std::optional<DestageTrigger> trigger = FindTrigger(config, backlog);
  if (!trigger) {
    return {Action::kUseAwakeGroups,
            backlog.age ? now + (config.pool.flush_after - *backlog.age) : kNever};
  }
  if (backlog.failures && backlog.stalled) {
    const Instant retry_at = RetryTime(*backlog.failures, backlog.writers_waiting);
    if (now < retry_at) return {Action::kBackOff, retry_at};
  }
  return {.action = Action::kDestage, .trigger = *trigger};
}

Instant RecordDestageFailure(std::optional<DestageFailures>& failures, Instant now) {
  failures = DestageFailures{failures ? failures->first : now, now};
  return now + kMinRetry;
}

OpportunisticDecision DecideOpportunisticWork(const Config& config, uint64_t blob_size,
                                              const DestageBacklog& backlog,
                                              const AwakeGroup& group, Instant now) {
  using Action = OpportunisticDecision::Action;
  if (backlog.has_blobs && backlog.current_group.value_or(group.id) != group.id) return {};

  // With a short `idle`, the group would be asleep again before the full quiet time had passed.
  const Instant quiet_at =
      backlog.last_change +
      (group.can_sleep ? std::min(kQuietTime, config.power.idle / 2) : kQuietTime);
  const bool may_work = now >= group.retry_at;
  if (now >= quiet_at) return {may_work ? Action::kTidy : Action::kNone};

  // A group that never sleeps will still be awake when the writers pause.
  const bool destage = may_work && group.can_sleep && backlog.sealed_bytes >= blob_size;
  return {destage ? Action::kDestageSealed : Action::kNone, quiet_at};
}

bool IsWorthTidying(const Config& config, uint64_t blob_size, const DestageBacklog& backlog,
                    bool can_reclaim_space) {
  return can_reclaim_space || backlog.held_bytes > 0 ||
         backlog.live_bytes >= std::min(kWorthDestaging, blob_size / 4) ||
         backlog.age >= config.pool.flush_after / 2 ||
         (backlog.catalog_unsaved && backlog.live_bytes == 0);
}

}  // namespace archivefs
