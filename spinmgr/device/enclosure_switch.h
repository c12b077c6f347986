// The seam for switching an enclosure.
#pragma once

#include <functional>
#include <stop_token>

#include "base/result.h"
#include "config/config.h"

namespace archivefs {

// Blocks. Calls for one enclosure come one at a time. Either may be asked of an enclosure that is
// that way already.
using EnclosureSwitch =
    std::function<Status(const Config&, size_t domain, bool on, const std::stop_token&)>;

// Runs `power_on` or `power_off`, for a bounded time.
Status RunEnclosureHook(const Config& config, size_t domain, bool on, const std::stop_token& stop);

// The longest that a disk can have to wait for its enclosures to come on.
Duration LongestSwitchOn(const Config& config);

}  // namespace archivefs
