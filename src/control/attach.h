// Opens the pool for a mount. Only one process at a time can have a pool open.
#pragma once

#include <memory>

#include "config/config.h"
#include "pool/pool.h"

namespace archivefs {

// Opens the pool in Mode::kService. Waits, for a bounded time, while a daemon is stopping or a
// command has the pool. Fails at once, with kBusy, if the pool is mounted. Starts the pool's
// threads, so fork before calling it.
Result<std::unique_ptr<Pool>> OpenPoolForMount(const Config& config);

}  // namespace archivefs
