#include "spinmgr/enclosure_switch.h"

#include <algorithm>

#include "spinmgr/subprocess.h"

namespace archivefs {
namespace {

Duration HookLimit(const Config& config, const DomainConfig& domain) {
  return domain.start_time + config.power.start_timeout;
}

}  // namespace

Status RunEnclosureHook(const Config& config, size_t domain, bool on, const std::stop_token& stop) {
  const DomainConfig& entry = config.domains[domain];
  const CommandLine command =
      FillPlaceholders(on ? entry.power_on : entry.power_off, {{"name", entry.name}});
  TRY(RunCommand(command, HookLimit(config, entry), stop));
  return {};
}

Duration LongestSwitchOn(const Config& config) {
  Duration longest{};
  if (std::ranges::none_of(config.domains, &DomainConfig::is_enclosure)) return longest;
  for (const DiskConfig& disk : config.disks) {
    Duration time{};
    for (const size_t domain : disk.domains) {
      // One that is going off has to finish that first.
      if (config.domains[domain].is_enclosure())
        time += 2 * HookLimit(config, config.domains[domain]);
    }
    longest = std::max(longest, time);
  }
  return longest;
}

}  // namespace archivefs
