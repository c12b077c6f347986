#include "spinmgr/device/enclosure_switch.h"

#include <algorithm>

#include "base/crc32c.h"
#include "base/mirror_call.h"
#include "spinmgr/device/subprocess.h"

namespace archivefs {
namespace {

Duration HookLimit(const Config& config, const DomainConfig& domain) {
  return domain.start_time + config.power.start_timeout;
}

}  // namespace

Status RunEnclosureHook(const Config& config, size_t domain, bool on, const std::stop_token& stop) {
  const DomainConfig& entry = config.domains[domain];
  CommandLine command =
      FillPlaceholders(on ? entry.power_on : entry.power_off, {{"name", entry.name}});
  // The hook runs under a file lock. If a daemon was killed while its `power_off` was running, the
  // next daemon's `power_on` then waits for that hook to end.
  for (const Path& cache : config.pool.cache) {
    const Path lock = cache / "mounts" / fmt::format("{:08x}.lock", Crc32c(AsBytes(entry.name)));
    const Status made =
        CallInMirror(config.pool.cache, cache, kMirrorChangeTimeout, [lock]() -> Status {
          TRY(Env::Posix().Open(lock, OpenMode::kCreate));
          return {};
        });
    if (!made) continue;
    command.insert(command.begin(), {"flock", "--close", lock.string()});
    break;
  }
  const Result<std::string> ran = RunCommand(command, HookLimit(config, entry), stop);
  if (!ran) return Fail(on ? "power_on" : "power_off", ran.error());
  return {};
}

Duration LongestSwitchOn(const Config& config) {
  Duration longest{};
  if (std::ranges::none_of(config.domains, &DomainConfig::is_enclosure)) return longest;
  for (const DiskConfig& disk : config.disks) {
    Duration time{};
    for (const size_t domain : disk.domains) {
      // At worst the enclosure must finish switching off, then switch on, and then wait for its
      // disks to appear.
      if (config.domains[domain].is_enclosure())
        time += 3 * HookLimit(config, config.domains[domain]);
    }
    longest = std::max(longest, time);
  }
  return longest;
}

}  // namespace archivefs
