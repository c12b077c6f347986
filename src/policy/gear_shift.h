// What the daemon's GearController and the simulator share when they apply a gear. The gear itself
// is chosen by Gears, and its disks by ChooseDuty.
#pragma once

#include <cstdint>
#include <vector>

#include "base/clock.h"
#include "placement/duty.h"

namespace archivefs {

// The gear is chosen again at the start of each minute. `wall_seconds` counts from 1970.
inline Duration TimeToNextGearChoice(int64_t wall_seconds) {
  return 1min - std::chrono::seconds(wall_seconds % 60);
}

// Returns the disks of all groups in one list, as the spin scheduler takes them.
inline std::vector<Slot> AllSlots(const Duty& duty) {
  std::vector<Slot> all;
  for (const std::vector<Slot>& slots : duty) all.insert(all.end(), slots.begin(), slots.end());
  return all;
}

}  // namespace archivefs
