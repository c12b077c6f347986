// Parses and checks the gears in a configuration. Every failure is kInvalid, and says what to do.
#pragma once

#include <string_view>

#include "config/config.h"

namespace archivefs {

// Whether the pool has such a gear: 0, or enough tiers to serve a read.
Status CheckGear(const PoolConfig& pool, uint32_t gear);

// "18:00-23:00", for the lowest gear that serves reads, or "18:00-23:00 gear 6".
Result<GearWindow> ParseGearWindow(const PoolConfig& pool, std::string_view text);

}  // namespace archivefs
