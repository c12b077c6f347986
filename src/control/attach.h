// One process at a time has a pool open. This is how the next one waits for its turn.
#pragma once

#include <memory>

#include "config/config.h"
#include "pool/pool.h"

namespace archivefs {

// Opens the pool in Mode::kService. Waits, for a bounded time, while a daemon is on its way out or
// a command has the pool. Fails at once, with kBusy, if the pool is mounted. Starts the pool's
// threads, so fork before calling it.
Result<std::unique_ptr<Pool>> OpenPoolForMount(const Config& config);

}  // namespace archivefs
