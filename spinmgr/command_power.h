// Method `command`: the operator's own programs start, stop and query a disk.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "config/config.h"
#include "spinmgr/power.h"

namespace archivefs {

// `device` gives what {device} stands for. It is asked each time, since names change when an
// enclosure comes back.
std::unique_ptr<DiskPower> MakeCommandPower(const PowerConfig& power, const DiskConfig& disk,
                                            std::function<std::string()> device);

}  // namespace archivefs
