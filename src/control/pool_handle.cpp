#include "control/pool_handle.h"

#include <algorithm>

#include "base/text.h"
#include "config/loader.h"

namespace archivefs {
namespace {

constexpr Duration kFirstPause = 5ms;
constexpr Duration kLongestPause = 200ms;

Result<PoolHandle> TryAcquirePool(const Config& config, const OpContext& op,
                                  const PoolOpener& open) {
  Result<DaemonLink> daemon = DaemonLink::Connect(config, op.stop);
  if (daemon) return PoolHandle{.daemon = std::move(*daemon)};
  if (!daemon.Is(Code::kNotFound)) return Fail(daemon.error());
  Result<std::unique_ptr<Pool>> pool = open(config);
  if (pool.Is(Code::kNotFound)) {
    return Fail(Code::kNotFound, "{}; for a new pool, run `archivectl init`", pool.error().message);
  }
  if (!pool) return Fail(pool.error());
  return PoolHandle{.pool = std::move(*pool)};
}

}  // namespace

Result<PoolHandle> AcquirePool(Config config, Duration max_wait, const OpContext& op,
                               const PoolOpener& open) {
  Clock& clock = Clock::System();
  const Instant deadline = clock.Now() + max_wait;
  for (Duration pause = kFirstPause;; pause = std::min(2 * pause, kLongestPause)) {
    TRY(op.CheckCancelled());
    Result<PoolHandle> handle = TryAcquirePool(config, op, open);
    if (!handle.Is(Code::kBusy)) return handle;
    if (clock.Now() >= deadline) {
      return Fail(Code::kBusy, "the pool is still in use after {} ({}); try again when that ends",
                  FormatDuration(max_wait), handle.error().message);
    }
    op.ReportProgress("waiting for another process to let go of the pool", 0, 0);
    clock.SleepFor(pause, op.stop);
    if (Result<Config> fresh = LoadConfig(Env::Posix(), config.file)) config = std::move(*fresh);
  }
}

}  // namespace archivefs
