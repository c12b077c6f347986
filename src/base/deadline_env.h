#pragma once

#include <memory>

#include "base/device_watch.h"
#include "base/env.h"

namespace archivefs {

// Returns an Env that passes every call, and every call on its files, to `base` through `watch`. So
// any of them may fail with kTimedOut, and may still take effect afterwards. An abandoned call
// never touches the caller's memory. `base` must outlive the abandoned calls.
std::unique_ptr<Env> MakeDeadlineEnv(Env& base, std::shared_ptr<DeviceWatch> watch);

}  // namespace archivefs
