// The interface for switching an enclosure on and off.
#pragma once

#include <functional>
#include <stop_token>

#include "base/result.h"
#include "config/config.h"

namespace archivefs {

// Switches the enclosure, and blocks until that is done. Calls for one enclosure never overlap. The
// enclosure may already be in the state that is asked for.
using EnclosureSwitch =
    std::function<Status(const Config&, size_t domain, bool on, const std::stop_token&)>;

// Runs `power_on` or `power_off`, for a bounded time.
Status RunEnclosureHook(const Config& config, size_t domain, bool on, const std::stop_token& stop);

// The longest that a disk can have to wait for its enclosures to come on.
Duration LongestSwitchOn(const Config& config);

}  // namespace archivefs
