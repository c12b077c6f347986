#include "monitor/smart_reader.h"

#include <algorithm>
#include <utility>

#include "base/log.h"
#include "monitor/smart.h"
#include "spinmgr/device/disk_locator.h"
#include "spinmgr/device/subprocess.h"

namespace archivefs {
namespace {

constexpr Duration kShortestSmartInterval = 1s;

Duration SmartInterval(const Config& config) {
  return std::clamp<Duration>(config.monitor.smart_interval, kShortestSmartInterval,
                              std::chrono::years(10));
}

bool Mentions(const CommandLine& command, std::string_view placeholder) {
  return std::ranges::any_of(command, [&](const std::string& word) {
    return word.find(placeholder) != std::string::npos;
  });
}

}  // namespace

Instant SmartReader::ReadDueDisks(const std::stop_token& stop) {
  const auto config = pool_.config();
  if (std::exchange(config_, config) != config) next_try_.clear();
  const CommandLine& command = config->monitor.smartctl;
  const std::optional<std::string> program =
      command.empty() ? std::nullopt : FindProgram(command[0]);
  if (!program) return kNever;
  const std::vector<DiskPowerStatus> power = pool_.spin().Disks();
  Instant next = kNever;
  for (const Candidate& disk : Candidates()) {
    if (stop.stop_requested()) break;
    const bool spins = disk.slot < power.size() && power[disk.slot].state == PowerState::kActive;
    const bool can_read_now = spins && disk.due <= pool_.clock().Now();
    next = std::min(next, can_read_now ? Read(disk, *program, stop) : disk.due);
  }
  return next;
}

std::vector<SmartReader::Candidate> SmartReader::Candidates() const {
  const auto interval = std::chrono::ceil<std::chrono::seconds>(SmartInterval(*pool_.config()));
  const Instant now = pool_.clock().Now();
  const int64_t wall_time = pool_.clock().WallTime().seconds;
  std::vector<Candidate> candidates;
  const MetaStore::ReadTxn catalog = pool_.meta().Lock();
  for (const Disk& disk : catalog->disks.all()) {
    const std::optional<Slot> slot = pool_.array().map.SlotOf(disk.id);
    // Whatever is at the path of a missing disk is not that disk.
    if (!slot || disk.condition == DiskCondition::kMissing) continue;
    // If the clock has gone back, the reading's age is unknown, and it is due now.
    const std::chrono::seconds age(wall_time - disk.smart_time);
    Instant due = age < 0s || age >= interval ? now : now + (interval - age);
    if (const auto retry = next_try_.find(disk.id); retry != next_try_.end()) {
      due = std::max(due, retry->second);
    }
    candidates.push_back({disk.id, *slot, due});
  }
  return candidates;
}

// Returns when the disk is due again.
Instant SmartReader::Read(const Candidate& disk, const std::string& program,
                          const std::stop_token& stop) {
  const auto config = pool_.config();
  const auto retry_after = [&](Duration time) {
    return next_try_[disk.id] = pool_.clock().Now() + time;
  };
  const Duration retry = std::min(SmartInterval(*config), kRetry);
  CommandLine command = CommandFor(*config, disk.slot);
  if (command.empty()) return retry_after(retry);
  command[0] = program;

  const Activities::Entry work(pool_.activities(), {stop, {kActivity}});
  work.op().ReportProgress("reading a disk's health", 0, 0);
  // The lease keeps the disk from being stopped under smartctl, which would start it again.
  std::unique_ptr<Lease> lease = pool_.spin().TryAcquire({&disk.slot, 1}, false);
  if (!lease) return disk.due;
  const Result<std::string> output =
      RunCommand(command, kTimeLimit, stop, {.max_output = 256 * kKiB, .any_exit = true});
  lease.reset();
  if (output.Is(Code::kCancelled)) return disk.due;

  const Status noted = [&]() -> Status {
    if (!output) return Fail(output.error());
    const std::string reading = TRY(ParseSmartctl(*output)).dump();
    return TRY(pool_.meta().LockForUpdate())->disks.Modify(disk.id, [&](Disk& row) {
      row.smart = reading;
      row.smart_time = pool_.clock().WallTime().seconds;
    });
  }();
  const std::string error_text = noted ? "" : noted.error().message;
  if (std::exchange(last_errors_[disk.id], error_text) != error_text && !noted) {
    LogWarning("no SMART reading of disk {}: {}", config->disks[disk.slot].name, error_text);
  }
  return retry_after(noted ? SmartInterval(*config) : retry);
}

CommandLine SmartReader::CommandFor(const Config& config, Slot slot) const {
  const DiskConfig& disk = config.disks[slot];
  CommandLine command = config.monitor.smartctl;
  const bool names_disk =
      Mentions(command, "{name}") || Mentions(command, "{path}") || Mentions(command, "{device}");
  // With `-n standby`, a disk that has gone to sleep by itself is left alone.
  command.insert(command.end(), {"--json", "-n", "standby", "-H", "-A"});
  if (!names_disk) command.emplace_back("{device}");
  std::string device;
  if (Mentions(command, "{device}")) {
    const Result<DiskLocation> location =
        DiskLocator(roots_, disk.path, config.pool.cache).Locate();
    if (!location || !location->device) return {};
    device = location->device->node.string();
  }
  return FillPlaceholders(command,
                          {{"name", disk.name}, {"path", disk.path.string()}, {"device", device}});
}

}  // namespace archivefs
