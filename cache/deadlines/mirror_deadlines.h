#pragma once

#include "base/clock.h"
#include "base/executor.h"

namespace archivefs {

// What a Mirror needs to give up on a cache directory that hangs or crawls. The clock and the
// executor must outlive every abandoned call.
struct MirrorDeadlines {
  Clock* clock = &Clock::System();
  // If this is null, the caller's thread makes each call, and no call can be abandoned.
  Executor* executor = nullptr;
  Duration timeout = 60s;
};

}  // namespace archivefs
