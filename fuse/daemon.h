// The daemon's life, from opening the pool to letting go of it.
#pragma once

#include <functional>

#include "config/config.h"
#include "fuse/options.h"

namespace archivefs {

// Mounts, calls `ready`, and serves until the pool is unmounted or a signal says to stop. The mount
// point must be resolved. Returns the exit code; if a data disk hangs, it exits with that instead.
int RunDaemon(const Config& config, const Options& options, const std::function<void()>& ready);

// Shows an error of start-up on standard error, and returns the exit code for it.
int ReportFailure(const Error& error);

}  // namespace archivefs
