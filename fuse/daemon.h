// The daemon's main sequence, from opening the pool to closing it.
#pragma once

#include <functional>

#include "config/config.h"
#include "fuse/options.h"

namespace archivefs {

// Mounts, calls `ready`, and serves until the pool is unmounted or a signal says to stop. The mount
// point must be resolved. Returns the exit code. If a hung data disk keeps a thread from ending, it
// calls _exit with that code instead.
int RunDaemon(const Config& config, const Options& options, const std::function<void()>& ready);

// Shows an error of start-up on standard error, and returns the exit code for it.
int ReportFailure(const Error& error);

}  // namespace archivefs
