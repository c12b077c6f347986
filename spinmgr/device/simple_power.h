// The back ends that touch no hardware.
#pragma once

#include <memory>
#include <string>

#include "base/clock.h"
#include "spinmgr/device/power.h"

namespace archivefs {

// Method `none`: a disk that always spins.
std::unique_ptr<DiskPower> MakeAlwaysOnPower(std::string note, bool takes_room);

// Method `emulated`. Its state is unknown until it is first started or stopped.
std::unique_ptr<DiskPower> MakeEmulatedPower(Duration spin_up_time, Clock& clock);

}  // namespace archivefs
