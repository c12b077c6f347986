// Parses SMART readings, and adds the problems that they show to the pool's status.
#pragma once

#include <string_view>

#include "monitor/json.h"
#include "pool/status.h"

namespace archivefs {

// A reading is an object with "passed", and whichever of these the disk has: "temperature_c",
// "power_on_hours", "reallocated_sectors", "pending_sectors" and "uncorrectable_errors".

// The reading in the output of `smartctl --json`. kUnavailable, quoting smartctl, if it has none.
Result<Json> ParseSmartctl(std::string_view output);

// A disk's last reading, with its "time". Null if there is none.
Json SmartOf(const DiskReport& disk);

// GetStatus, with the problems that the last readings show. Touches no data disk.
Result<PoolStatus> GetStatusWithSmart(Pool& pool);

}  // namespace archivefs
