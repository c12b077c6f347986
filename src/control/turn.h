// Waiting for a pool that another process has.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "control/daemon_link.h"
#include "pool/pool.h"

namespace archivefs {

// Exactly one of the two is set.
struct Turn {
  std::optional<DaemonLink> daemon;  // The pool is mounted.
  std::unique_ptr<Pool> pool;        // It is not, and now this process has it.
};

using PoolOpener = std::function<Result<std::unique_ptr<Pool>>(const Config&)>;

// Alternates between looking for a daemon and calling `open`, for as long as either is kBusy. After
// a wait it reads the configuration file again: the other process may have changed the disks.
Result<Turn> AwaitTurn(Config config, Duration patience, const OpContext& op,
                       const PoolOpener& open);

}  // namespace archivefs
