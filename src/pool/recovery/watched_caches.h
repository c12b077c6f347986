#pragma once

#include <memory>
#include <span>

#include "pool/runtime/platform.h"

namespace archivefs {

// Returns the platform's Env, except that a call within one of `directories` fails with kTimedOut
// after `timeout`. So do all later calls within that directory. A lock on it is held until the
// abandoned call has returned. `platform` must have its executors.
std::unique_ptr<Env> WatchCaches(const Platform& platform, std::span<const Path> directories,
                                 Duration timeout);

}  // namespace archivefs
