#pragma once

#include <string_view>

namespace archivefs {

// The power state of one disk. A disk in kStandby has power but does not spin. A disk in kOff has
// no power, or its device is gone.
enum class PowerState { kActive, kStarting, kStandby, kOff, kUnknown };

std::string_view ToString(PowerState state);

}  // namespace archivefs
