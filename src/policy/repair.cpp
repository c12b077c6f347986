#include "policy/repair.h"

#include <algorithm>

namespace archivefs {
namespace {

constexpr Duration kMinRepairGap = 10s;
constexpr Duration kRepairWakeGap = 6h;

}  // namespace

Instant RebuildTime(const Config& config, std::optional<Instant> troubled_since) {
  return troubled_since ? *troubled_since + config.pool.rebuild_after : Instant();
}

RepairDecision DecideRepair(const RepairNeed& need, const RepairAttempts& attempts, Instant now) {
  using Action = RepairDecision::Action;
  const Instant wake_at = std::max(need.rebuild_at, attempts.next_wake);
  if (wake_at <= now) return {Action::kWakeAndRepair, now};

  const bool has_work = need.damaged || need.rebuild_at <= now;
  if (!has_work || !need.awake || !attempts.has_new_events) return {Action::kWait, wake_at};
  const Instant retry_at = attempts.last + attempts.gap;
  if (retry_at > now) return {Action::kWait, std::min(wake_at, retry_at)};
  return {Action::kRepairIfAwake, wake_at};
}

RepairAttempts AfterRepairAttempt(const RepairAttempts& attempts, bool finished, Instant now) {
  // Each attempt on a failing disk causes new events itself, so without a growing gap the attempts
  // would follow each other without pause.
  const Duration gap =
      finished ? kMinRepairGap : std::clamp(4 * attempts.gap, kMinRepairGap, kRepairWakeGap);
  return {.last = now, .gap = gap, .next_wake = now + kRepairWakeGap, .has_new_events = false};
}

}  // namespace archivefs
