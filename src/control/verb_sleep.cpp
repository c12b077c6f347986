#include <algorithm>

#include "control/verbs.h"
#include "monitor/smart_reader.h"

namespace archivefs {
namespace {

constexpr Duration kSmartCheckInterval = 50ms;

// A disk that is leased only for smartctl should not be reported as in use. This waits for smartctl
// to end, and stops the disks again.
Status SleepAfterSmart(Pool& pool, const OpContext& op) {
  SpinManager& spin = pool.spin();
  const bool any_left = std::ranges::any_of(spin.Disks(), [](const DiskPowerStatus& disk) {
    return disk.method != PowerMethod::kNone && disk.state == PowerState::kActive;
  });
  if (!any_left) return {};
  const Instant deadline = pool.clock().Now() + SmartReader::kTimeLimit;
  while (pool.clock().Now() < deadline &&
         std::ranges::count(pool.activities().Running(), SmartReader::kActivity,
                            &Activity::reason) > 0) {
    TRY(op.CheckCancelled());
    pool.clock().SleepFor(kSmartCheckInterval, op.stop);
  }
  return spin.SleepNow(op.stop);
}

}  // namespace

Result<Json> SleepVerb(const VerbContext& context, const Json& /*arguments*/) {
  SpinManager& spin = context.pool.spin();
  TRY(spin.SleepNow(context.op.stop));
  TRY(SleepAfterSmart(context.pool, context.op));
  size_t asleep = 0;
  size_t in_use = 0;
  size_t always_on = 0;
  for (const DiskPowerStatus& disk : spin.Disks()) {
    if (disk.method == PowerMethod::kNone) {
      ++always_on;
    } else if (disk.state == PowerState::kStandby || disk.state == PowerState::kOff) {
      ++asleep;
    } else {
      ++in_use;
    }
  }
  return Json{{"asleep", asleep}, {"in_use", in_use}, {"always_on", always_on}};
}

}  // namespace archivefs
