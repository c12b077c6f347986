#include "control/verbs.h"

namespace archivefs {

Result<Json> SleepVerb(const VerbContext& context, const Json& /*arguments*/) {
  SpinManager& spin = context.pool.shelf().spin();
  TRY(spin.SleepNow(context.task.stop));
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
