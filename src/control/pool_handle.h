// Gets access to a pool that another process may have open.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "control/daemon_link.h"
#include "pool/pool.h"

namespace archivefs {

// A connection to the pool's daemon, or the pool itself. Exactly one of the two is set.
struct PoolHandle {
  std::optional<DaemonLink> daemon;  // The pool is mounted.
  std::unique_ptr<Pool> pool;        // The pool is not mounted, and this process has opened it.
};

using PoolOpener = std::function<Result<std::unique_ptr<Pool>>(const Config&)>;

// Alternates between looking for a daemon and calling `open`, for as long as either is kBusy. After
// a wait it reads the configuration file again: the other process may have changed the disks.
Result<PoolHandle> AcquirePool(Config config, Duration max_wait, const OpContext& op,
                               const PoolOpener& open);

}  // namespace archivefs
