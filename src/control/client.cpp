#include "control/client.h"

#include "base/log.h"
#include "base/text.h"
#include "config/loader.h"
#include "control/acting_owner.h"
#include "control/mounted_pools.h"
#include "control/pool_handle.h"
#include "control/pool_path.h"
#include "control/verbs.h"

namespace archivefs {
namespace {

constexpr Duration kMaxWaitForPool = 10min;

Result<Json> ArgumentsWithPaths(const Request& request, const std::optional<Path>& mount_point) {
  Json arguments = request.arguments;
  for (const std::string& typed : request.paths) {
    arguments["paths"].push_back(Printable(TRY(PathInPool(typed, mount_point, request.links))));
  }
  return arguments;
}

Result<Json> CallDaemon(DaemonLink& daemon, const Request& request, const OpContext& op) {
  const Json arguments = TRY(ArgumentsWithPaths(request, daemon.mount_point()));
  return daemon.Call(request.verb, arguments, op);
}

bool Spins(const DiskPowerStatus& disk) {
  return disk.state == PowerState::kActive || disk.state == PowerState::kStarting;
}

// Stops the disks if the verb woke any, because no daemon is running to stop them after `idle`.
void SleepIfWoken(SpinManager& spin, const std::vector<DiskPowerStatus>& before) {
  const std::vector<DiskPowerStatus> after = spin.Disks();
  bool woken = false;
  for (Slot slot = 0; slot < after.size(); ++slot) {
    woken |= Spins(after[slot]) && (slot >= before.size() || !Spins(before[slot]));
  }
  if (!woken) return;
  // The verb's stop token is not passed, because an interrupted verb may have woken disks too.
  if (const Status slept = spin.SleepNow({}); !slept) LogWarning("{}", slept.error().message);
}

Result<Json> RunUnmounted(Pool& pool, const Request& request, const OpContext& op) {
  const Json arguments = TRY(ArgumentsWithPaths(request, std::nullopt));
  SpinManager& spin = pool.spin();
  spin.AwaitFirstQuery();
  const std::vector<DiskPowerStatus> before = spin.Disks();
  // This process has the pool open, so no daemon serves any mount of it.
  VerbContext context{pool, op, nullptr};
  if (request.verb == "status") context.dead_mounts = MountPointsOf(*pool.config());
  Result<Json> result = RunVerb(request.verb, context, arguments);
  SleepIfWoken(spin, before);
  return result;
}

}  // namespace

Result<Json> CallVerb(const Config& config, const Request& request, const OpContext& op) {
  ActingOwner owner;
  const auto open = [&](const Config& current) -> Result<std::unique_ptr<Pool>> {
    TRY(owner.Assume(current));
    return Pool::Open(current, Pool::Mode::kCommand);
  };
  PoolHandle handle = TRY(AcquirePool(config, kMaxWaitForPool, op, open));
  if (handle.daemon) return CallDaemon(*handle.daemon, request, op);
  Result<Json> result = RunUnmounted(*handle.pool, request, op);
  const Status closed = handle.pool->Close();
  if (result && !closed) return Fail(closed.error());
  return result;
}

Result<Json> CallVerbByFile(const Path& file, const Request& request, const OpContext& op) {
  const Result<Config> config = LoadConfig(Env::Posix(), file);
  if (config) return CallVerb(*config, request, op);
  Result<DaemonLink> daemon = DaemonLink::Connect(Config{.file = file}, op.stop);
  return daemon ? CallDaemon(*daemon, request, op) : Fail(config.error());
}

}  // namespace archivefs
