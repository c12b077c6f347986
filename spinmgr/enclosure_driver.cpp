#include "spinmgr/enclosure_driver.h"

#include "base/log.h"

namespace archivefs {
namespace {

constexpr Duration kAppearPollInterval = 500ms;

SwitchOutcome CheckNoneMounted(const EnclosureDriver& driver, size_t domain) {
  SwitchOutcome outcome;
  for (Slot slot = 0; slot < driver.disks.size(); ++slot) {
    const Status free =
        driver.disks[slot]->IsIn(domain) ? driver.disks[slot]->CheckUnmounted() : Status();
    if (free) continue;
    outcome.status = free;
    outcome.mounted.push_back(slot);
  }
  for (const auto& disk : driver.former) {
    const Status free = disk->IsIn(domain) ? disk->CheckUnmounted() : Status();
    if (!free) outcome.status = Fail("the old disk " + disk->name(), free.error());
  }
  return outcome;
}

// The `power_on` command returns long before the disks appear. A disk that is still absent at the
// deadline will fail its start command.
void AwaitDisks(const EnclosureDriver& driver, size_t domain, Clock& clock,
                const std::stop_token& stop) {
  const Instant deadline = clock.Now() + driver.config->domains[domain].start_time;
  for (const auto& disk : driver.disks) {
    while (disk->IsIn(domain) && !disk->HasAppeared(stop)) {
      if (clock.Now() >= deadline || !clock.SleepFor(kAppearPollInterval, stop)) return;
    }
  }
}

}  // namespace

SwitchOutcome EnclosureDriver::Switch(Decisions::Switch command,
                                      const EnclosureSwitch& switch_enclosure, Clock& clock,
                                      const std::stop_token& stop) const {
  SwitchOutcome outcome = command.on ? SwitchOutcome() : CheckNoneMounted(*this, command.domain);
  if (stop.stop_requested()) outcome.status = Fail(Code::kCancelled, "the pool is closing");
  if (outcome.status)
    outcome.status = (switch_enclosure ? switch_enclosure : RunEnclosureHook)(
        *config, command.domain, command.on, stop);
  const std::string& name = config->domains[command.domain].name;
  if (outcome.status) {
    LogInfo("enclosure {} is {}", name, command.on ? "on" : "off");
    if (command.on) AwaitDisks(*this, command.domain, clock, stop);
  } else if (!outcome.status.Is(Code::kCancelled)) {
    LogWarning("enclosure {} did not {}: {}", name, command.on ? "come on" : "go off",
               outcome.status.error().message);
  }
  return outcome;
}

}  // namespace archivefs
