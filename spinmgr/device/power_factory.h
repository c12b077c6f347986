// Builds the DiskPower back end that the configuration asks for.
#pragma once

#include <functional>
#include <memory>

#include "base/clock.h"
#include "base/ids.h"
#include "config/config.h"
#include "spinmgr/device/power.h"

namespace archivefs {

class Host;

using DiskPowerFactory = std::function<std::unique_ptr<DiskPower>(const Config&, Slot)>;

// Returns the back end for the disk in `slot`. Wakes no disk.
std::unique_ptr<DiskPower> MakeDiskPower(const Config& config, Slot slot, Clock& clock);

// This form reaches the machine through `host`, which must outlive the back end.
std::unique_ptr<DiskPower> MakeDiskPower(const Config& config, Slot slot, Clock& clock, Host& host);

}  // namespace archivefs
