#include "spinmgr/sched/power_state.h"

namespace archivefs {

std::string_view ToString(PowerState state) {
  switch (state) {
    case PowerState::kActive:
      return "active";
    case PowerState::kStarting:
      return "starting";
    case PowerState::kStandby:
      return "standby";
    case PowerState::kOff:
      return "off";
    case PowerState::kUnknown:
      break;
  }
  return "unknown";
}

}  // namespace archivefs
