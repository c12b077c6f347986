#include "rig.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace archivefs {
namespace {

void Require(bool condition, const char* otherwise) {
  if (!condition) throw std::logic_error(otherwise);
}

}  // namespace

Config EmulatedConfig(size_t disks, std::optional<uint32_t> max_spinning) {
  Config config;
  config.pool.data = 1;
  config.model.disk_speed = 1'000'000;
  config.power.method = PowerMethod::kEmulated;
  config.power.max_spinning = max_spinning;
  for (size_t i = 0; i < disks; ++i) {
    config.disks.push_back({.name = fmt::format("d{}", i), .path = fmt::format("/mnt/d{}", i)});
  }
  return config;
}

JobRequest ForGroup(uint32_t group, size_t size, Priority priority) {
  JobRequest request{.group = GroupId{group}, .priority = priority, .cause = {.reason = "read"}};
  for (size_t i = 0; i < size; ++i) request.slots.push_back(group * size + i);
  return request;
}

Rig::Rig(Config config, std::vector<ModelDisk> model, SchedulerOptions options)
    : disks(std::move(model)), config_(std::move(config)), members_(config_.domains.size()) {
  disks.resize(config_.disks.size());
  enclosures.resize(config_.domains.size());
  std::vector<DiskSetup> setups;
  for (Slot slot = 0; slot < disks.size(); ++slot) {
    disks[slot].spinning |= disks[slot].always_on;
    setups.push_back({.always_on = disks[slot].always_on,
                      .last_known = disks[slot].last_known,
                      .absent = disks[slot].absent});
    for (const size_t domain : config_.disks[slot].domains) members_[domain].push_back(slot);
  }
  scheduler_.emplace(config_, setups, options, now);
  Run(0s);
}

JobId Rig::Submit(JobRequest request, std::function<void(JobId)> on_grant) {
  const JobId id{++last_job_};
  jobs[id] = {.request = request, .submitted = now, .on_grant = std::move(on_grant)};
  scheduler_->Submit(id, std::move(request), now);
  Apply();
  return id;
}

JobId Rig::SubmitFor(JobRequest request, Duration lease_time) {
  return Submit(std::move(request),
                [this, lease_time](JobId id) { After(lease_time, [this, id] { Release(id); }); });
}

std::vector<Slot> Rig::Borrow(JobId& id, const std::vector<Slot>& slots, bool counts_as_use) {
  id = JobId{++last_job_};
  std::vector<Slot> ready = scheduler_->Borrow(id, slots, counts_as_use);
  if (!ready.empty()) jobs[id] = {.answered = now, .ready = ready, .holding = true};
  for (const Slot slot : ready) {
    Require(disks[slot].spinning && !disks[slot].busy, "lent a disk that is not ready");
    ++disks[slot].leases;
  }
  return ready;
}

void Rig::Release(JobId id) {
  Require(std::exchange(job(id).holding, false), "the test released a job without a lease");
  for (const Slot slot : job(id).ready) --disks[slot].leases;
  scheduler_->Release(id, now);
  Apply();
}

void Rig::After(Duration delay, std::function<void()> event) {
  events_.emplace(now + delay, std::move(event));
}

void Rig::Run(Duration duration) {
  const Instant end = now + duration;
  while (true) {
    Apply();
    const Instant event = events_.empty() ? kNever : events_.begin()->first;
    const Instant timer = scheduler_->NextDeadline();
    if (std::min(event, timer) > end) break;
    now = std::max(now, std::min(event, timer));
    if (event <= timer) {
      events_.extract(events_.begin()).mapped()();
    } else {
      scheduler_->Advance(now);
    }
  }
  now = end;
}

size_t Rig::Spinning() const {
  return static_cast<size_t>(std::ranges::count(disks, true, &ModelDisk::spinning));
}

ModelJob& Rig::Answered(JobId id) {
  Require(std::exchange(job(id).answered, now) == kNever, "a job was answered twice");
  return job(id);
}

void Rig::Apply() {
  using Kind = Decisions::Command::Kind;
  Decisions decisions = scheduler_->TakeDecisions();
  for (Decisions::Wake& wake : decisions.wakes) wakes.push_back(std::move(wake));
  for (Decisions::Refusal& refusal : decisions.refusals)
    Answered(refusal.job).error = refusal.error;
  for (Decisions::Grant& grant : decisions.grants) {
    ModelJob& granted = Answered(grant.job);
    granted.ready = std::move(grant.ready);
    granted.holding = true;
    for (const Slot slot : granted.ready) {
      Require(disks[slot].spinning && !disks[slot].busy, "leased a disk that is not ready");
      ++disks[slot].leases;
    }
    if (granted.on_grant) After(0s, [&granted, id = grant.job] { granted.on_grant(id); });
  }
  for (const Decisions::Command& command : decisions.commands) {
    Require(!std::exchange(disks[command.slot].busy, true), "two commands at once for a disk");
    Require(!disks[command.slot].always_on, "a command for a disk without power control");
    if (command.kind == Kind::kStart) Start(command.slot);
    if (command.kind == Kind::kStop) Stop(command.slot);
    if (command.kind == Kind::kQuery) Query(command.slot);
  }
  for (const Decisions::Switch command : decisions.switches) Switch(command);
  for (const Slot slot : decisions.stops_to_cancel)
    disks[slot].stop_cancelled = disks[slot].stop_is_cancellable;
}

void Rig::CheckLimits(Slot slot, bool was_spinning) const {
  const auto check = [&](const auto& limits, const auto& members, const auto& disk_of) {
    if (!limits.max_spinning && !limits.max_starting) return;
    uint32_t spinning = 0;
    uint32_t starting = 0;
    for (const auto& member : members) {
      spinning += disk_of(member).spinning ? 1U : 0U;
      starting += disk_of(member).starting ? 1U : 0U;
    }
    Require(was_spinning || spinning <= limits.max_spinning.value_or(spinning),
            "max_spinning broken");
    Require(starting <= limits.max_starting.value_or(starting), "max_starting broken");
  };
  check(config_.power, disks, std::identity());
  for (const size_t domain : config_.disks[slot].domains) {
    check(config_.domains[domain], members_[domain], [&](Slot member) { return disks[member]; });
  }
}

void Rig::Start(Slot slot) {
  ModelDisk& disk = disks[slot];
  for (const size_t domain : config_.disks[slot].domains) {
    Require(!enclosures[domain].busy, "started a disk while its enclosure was being switched");
    Require(enclosures[domain].on || enclosures[domain].fails, "started a disk without power");
  }
  if (!HasPower(slot)) {
    return After(0s, [this, slot, &disk] {
      disk.busy = false;
      scheduler_->Started(slot, Fail(Code::kIo, "absent"), now);
    });
  }
  disk.mounted = true;
  const bool was_spinning = std::exchange(disk.spinning, true);
  disk.starting = true;
  ++disk.starts;
  CheckLimits(slot, was_spinning);
  After(disk.start_time.value_or(config_.power.spin_up_time), [this, slot, &disk] {
    disk.busy = disk.starting = false;
    scheduler_->Started(slot, disk.fails_to_start ? Fail(disk.start_error, "jammed") : Status(),
                        now);
  });
}

void Rig::Stop(Slot slot) {
  ModelDisk& disk = disks[slot];
  Require(disk.leases == 0, "stopped a disk under a lease");
  disk.stop_cancelled = false;
  After(kStopTime, [this, slot, &disk] {
    disk.busy = false;
    if (disk.stop_cancelled)
      return scheduler_->Stopped(slot, Fail(Code::kCancelled, "wanted"), now);
    disk.mounted = disk.mounted && !disk.spinning;
    disk.spinning = disk.spinning && disk.refuses_to_stop;
    scheduler_->Stopped(slot, disk.spinning ? Fail(Code::kIo, "will not") : Status(), now);
  });
}

bool Rig::HasPower(Slot slot) const {
  return std::ranges::all_of(config_.disks[slot].domains,
                             [&](size_t domain) { return enclosures[domain].on; });
}

void Rig::Switch(Decisions::Switch command) {
  ModelEnclosure& enclosure = enclosures[command.domain];
  Require(!std::exchange(enclosure.busy, true), "two commands at once for an enclosure");
  SwitchOutcome outcome;
  for (const Slot slot : members_[command.domain]) {
    Require(command.on || !disks[slot].spinning, "cut the power of a disk that spins");
    if (!command.on && disks[slot].mounted) outcome.mounted.push_back(slot);
  }
  if (enclosure.fails || !outcome.mounted.empty()) outcome.status = Fail(Code::kIo, "no answer");
  if (outcome.mounted.empty())
    switches.push_back(fmt::format("{} {}", command.domain, command.on ? "on" : "off"));
  After(config_.domains[command.domain].start_time, [this, command, outcome, &enclosure] {
    enclosure.busy = false;
    if (outcome.status) enclosure.on = command.on;
    scheduler_->Switched(command, outcome, now);
  });
}

void Rig::Query(Slot slot) {
  if (disks[slot].query_hangs) return;
  ModelDisk& disk = disks[slot];
  ++disk.queries;
  After(0s, [this, slot, &disk] {
    disk.busy = false;
    const PowerState state = disk.spinning ? PowerState::kActive : PowerState::kStandby;
    scheduler_->Queried(slot, disk.mute ? PowerState::kUnknown : state, now);
  });
}

}  // namespace archivefs
