#include "spinmgr/disk_driver.h"

#include <algorithm>
#include <utility>

#include "base/log.h"
#include "base/text.h"

namespace archivefs {
namespace {

// How long a stop or a query may show no progress before the disk counts as stuck.
constexpr Duration kStopPatience = 30s;

}  // namespace

DiskDriver::Settings::Settings(const Config& config, Slot slot)
    : cache(config.pool.cache), start_timeout(config.power.start_timeout) {
  const PowerConfig& power = config.power;
  const PowerMethod method = config.disks[slot].method.value_or(power.method);
  for (const size_t domain : config.disks[slot].domains) {
    if (config.domains[domain].is_enclosure()) enclosures.insert(domain);
  }
  if (method == PowerMethod::kEmulated) spin_up_time = power.spin_up_time;
  if (method == PowerMethod::kCommand) commands = {power.up, power.down, power.state};
  if (!enclosures.empty()) commands.insert(commands.end(), {power.mount, power.unmount});
}

DiskDriver::DiskDriver(const Config& config, Slot slot, const DiskPowerFactory& make_power,
                       Clock& clock)
    : clock_(clock),
      power_(make_power ? make_power(config, slot) : MakeDiskPower(config, slot, clock)),
      name_(Printable(config.disks[slot].name)),
      path_(config.disks[slot].path),
      settings_(config, slot),
      configured_(config.disks[slot].method.value_or(config.power.method)),
      method_(power_->method()),

      note_(power_->note()) {}

Status DiskDriver::Start(const std::stop_token& stop) {
  command_due_ = clock_.Now() + settings_.start_timeout;
  Status result = power_->Start(stop);
  if (result) *started_ = true;
  return Report("start", std::move(result));
}

// The result of a query after the stop overrides the result of the stop itself: some USB bridges
// stop the disk and report an error, and some report success and do nothing.
Status DiskDriver::Stop(const std::stop_token& stop, const std::stop_token& wanted) {
  command_due_ = clock_.Now() + kStopPatience;
  if (started_->exchange(false)) power_->NoteStarted();
  Status result = power_->StopUnlessWanted(stop, wanted);
  const PowerState state = stop.stop_requested() ? PowerState::kUnknown : power_->Query(stop);
  if (state == PowerState::kStandby || state == PowerState::kOff) result = {};
  if (result && (state == PowerState::kActive || state == PowerState::kStarting)) {
    result = Fail(Code::kIo,
                  "it is still active after the command; `archivectl doctor` looks for "
                  "what keeps a disk awake");
  }
  return Report("stop", std::move(result));
}

PowerState DiskDriver::Query(const std::stop_token& stop) {
  command_due_ = clock_.Now() + kStopPatience;
  const PowerState state = power_->Query(stop);
  EndCommand();
  return state;
}

bool DiskDriver::IsStuck() const {
  return clock_.Now() >= std::max(command_due_.load(), power_->last_progress() + kStopPatience);
}

// A failure that repeats is logged once.
Status DiskDriver::Report(std::string_view action, Status result) {
  EndCommand();
  if (result || result.Is(Code::kCancelled)) {
    if (last_failure_.starts_with(action)) last_failure_.clear();
    return result;
  }
  const std::string failure = fmt::format("{}: {}", action, result.error().message);
  if (std::exchange(last_failure_, failure) != failure) {
    LogWarning("disk {} did not {}", name_, failure);
  }
  return result;
}

DiskSetup DiskDriver::Setup(PowerState last_known) const {
  // An emulated disk has no state but the one that we gave it.
  if (method_ == PowerMethod::kEmulated && last_known == PowerState::kUnknown) {
    last_known = PowerState::kStandby;
  }
  return {.always_on = method_ == PowerMethod::kNone,
          .takes_room = power_->takes_room(),
          .last_known = last_known};
}

bool DiskDriver::Matches(const Config& config, Slot slot) const {
  const DiskConfig& disk = config.disks[slot];
  return Printable(disk.name) == name_ && disk.path == path_ &&
         Settings(config, slot) == settings_ &&
         disk.method.value_or(config.power.method) == configured_;
}

void DiskDriver::EndCommand() {
  command_due_ = kNever;
  std::string note = power_->note();
  const MutexLock lock(mutex_);
  note_ = std::move(note);
}

std::string DiskDriver::note() const {
  const MutexLock lock(mutex_);
  return note_;
}

}  // namespace archivefs
