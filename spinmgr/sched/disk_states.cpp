// Claims on disks, and the commands that follow from them. The results of the commands are handled
// in disk_states_events.cpp.
#include "spinmgr/sched/disk_states.h"

#include <algorithm>
#include <utility>

#include "base/check.h"

namespace archivefs {
namespace {

constexpr Duration kLeastQueryInterval = 1s;
constexpr Duration kAllowancePeriod = 24h;

// However short `start_timeout` is, a job waits this long for a stop or a query of its disk to end.
constexpr Duration kLeastCommandWait = 10s;

}  // namespace

void DiskStates::Configure(const Config& config, const std::map<Slot, DiskSetup>& fresh) {
  CHECK(config.disks.size() >= disks_.size());
  power_ = config.power;
  unqueried_ += config.disks.size() - disks_.size();
  disks_.resize(config.disks.size());
  enclosures_.Configure(config);
  starting_ = DomainLoad(config, DomainLoad::Limit::kStarting);
  spinning_ = DomainLoad(config, DomainLoad::Limit::kSpinning);
  always_on_ = fixed_ = claimed_ = staying_ = spinning_;
  for (const auto& [slot, setup] : fresh) Replace(slot, setup);
  for (Slot slot = 0; slot < disks_.size(); ++slot) Reconcile(slot);
  starts_may_fit_ = true;
}

void DiskStates::Replace(Slot slot, const DiskSetup& setup) {
  EndWant(slot, false);
  Disk& disk = disks_[slot];
  if (disk.phase == Phase::kUnqueried) --unqueried_;
  disk = Disk{.phase = setup.always_on ? Phase::kActive : Phase::kUnqueried,
              .known_state = setup.always_on ? PowerState::kActive : setup.last_known,
              .always_on = setup.always_on,
              .takes_room = setup.takes_room,
              .given_up = setup.absent,
              .on_duty = disk.on_duty,
              .busy = disk.busy,
              .replaced = disk.busy,
              .replaced_while_starting = disk.busy && starting_.Has(slot),
              .claims = disk.claims,
              .pins = disk.pins,
              .timer = disk.timer,
              .idle_rank = disk.idle_rank};
  for (const Instant time : setup.spin_ups) CountSpinUp(disk, time);
  if (setup.always_on) return;
  ++unqueried_;
  if (!disk.busy) RequestQuery(slot);
}

std::optional<size_t> DiskStates::Overflow(DomainLoad& load, const DomainLoad& exempt,
                                           std::span<const Slot> slots,
                                           std::span<const Slot> beside) {
  // Using a disk that spins anyway breaks no limit, however full its domains are.
  std::vector<Slot> movable(slots.begin(), slots.end());
  std::erase_if(movable, [&](Slot slot) { return exempt.Has(slot) || disks_[slot].always_on; });
  return load.Overflow(movable, beside);
}

std::optional<std::string> DiskStates::ForbiddingLimit(std::span<const Slot> slots) {
  const std::optional<size_t> domain = Overflow(always_on_, always_on_, slots, {});
  if (!domain) return std::nullopt;
  return always_on_.Describe(*domain);
}

bool DiskStates::CouldClaim(std::span<const Slot> slots) {
  return !Overflow(fixed_, fixed_, slots, {});
}

bool DiskStates::CanClaim(std::span<const Slot> slots, std::span<const Slot> reserved) {
  return !Overflow(claimed_, fixed_, slots, reserved);
}

void DiskStates::Claim(Slot slot) {
  ++disks_[slot].claims;
  disks_[slot].evicted = disks_[slot].started_to_unmount = false;
  Reconcile(slot);
}

void DiskStates::Unclaim(Slot slot, Instant last_use) {
  Disk& disk = disks_[slot];
  if (disk.phase == Phase::kActive) disk.since = std::max(disk.since, last_use);
  if (--disk.claims == 0) {
    EndWant(slot, false);
    if (!disk.busy) disk.not_ready.reset();
  }
  Reconcile(slot);
}

void DiskStates::Want(Slot slot, GroupId group, const WakeCause& cause, Instant now) {
  Disk& disk = disks_[slot];
  if (disk.phase == Phase::kActive || disk.phase == Phase::kStarting) return;
  if (disk.wanted_for || disk.not_ready || now < disk.start_retry.at) return;
  BeginWant(slot, group, cause, now);
}

void DiskStates::BeginWant(Slot slot, GroupId group, const WakeCause& cause, Instant now) {
  Disk& disk = disks_[slot];
  disk.wanted_for = group;
  disk.blocked_since = now;
  if (disk.phase == Phase::kStopping) out_.stops_to_cancel.push_back(slot);
  OpenWake& open = wakes_[group];
  if (open.undecided++ == 0) open.wake.cause = cause;
  to_start_.push_back(slot);
  starts_may_fit_ = true;
  Reconcile(slot);
}

bool DiskStates::SetDuty(std::span<const Slot> slots, Instant now) {
  std::vector<bool> on_duty(disks_.size());
  for (const Slot slot : slots) on_duty.at(slot) = true;
  bool changed = false;
  for (Slot slot = 0; slot < disks_.size(); ++slot) {
    Disk& disk = disks_[slot];
    if (std::exchange(disk.on_duty, on_duty[slot]) == on_duty[slot]) continue;
    changed = true;
    disk.evicted = false;
    if (disk.phase == Phase::kActive) disk.since = now;
    Reconcile(slot);
  }
  return changed;
}

// A wake-up is reported once each of its disks has been started or is no longer wanted.
void DiskStates::EndWant(Slot slot, bool woken) {
  const std::optional<GroupId> group = std::exchange(disks_[slot].wanted_for, std::nullopt);
  if (!group) return;
  // This makes Act call IssueStarts, which removes the disk from `to_start_`.
  starts_may_fit_ = true;
  OpenWake& open = wakes_[*group];
  if (woken) open.wake.slots.push_back(slot);
  if (--open.undecided > 0) return;
  std::ranges::sort(open.wake.slots);
  if (!open.wake.slots.empty()) out_.wakes.push_back(std::move(open.wake));
  wakes_.erase(*group);
}

void DiskStates::Pin(Slot slot) {
  ++disks_[slot].pins;
  Reconcile(slot);
}

void DiskStates::Unpin(Slot slot, std::optional<Instant> use) {
  --disks_[slot].pins;
  if (use) disks_[slot].since = *use;
  Reconcile(slot);
}

std::vector<Slot> DiskStates::Sleep() {
  std::vector<Slot> slots;
  for (Slot slot = 0; slot < disks_.size(); ++slot) {
    Disk& disk = disks_[slot];
    if (disk.always_on || disk.on_duty || disk.claims > 0 || disk.pins > 0) continue;
    slots.push_back(slot);
    if (disk.phase == Phase::kStandby) {
      if (!disk.busy) RequestQuery(slot);  // Something else may have woken it.
    } else if (disk.phase != Phase::kStopping) {
      disk.evicted = true;
    }
    Reconcile(slot);
  }
  return slots;
}

void DiskStates::RequestQuery(Slot slot) {
  if (!std::exchange(disks_[slot].query_due, true)) to_query_.push_back(slot);
}

void DiskStates::Reconcile(Slot slot) {
  Disk& disk = disks_[slot];
  const bool wanted = disk.wanted_for.has_value();
  enclosures_.Note(slot, {.resting = disk.phase == Phase::kStandby && !wanted && disk.claims == 0 &&
                                     !disk.on_duty,
                          .wanted = wanted,
                          .off = disk.known_state == PowerState::kOff});
  if (!disk.takes_room) return RemoveFromCounts(slot);
  const bool fixed = disk.always_on || disk.refusing || disk.on_duty;
  const bool claimed = fixed || disk.claims > 0;
  const bool stoppable = disk.phase == Phase::kActive || disk.phase == Phase::kUnsure;
  const bool idle = !claimed && !disk.evicted && (stoppable || disk.phase == Phase::kStarting);
  spinning_.Set(slot, disk.phase != Phase::kStandby);
  // A disk that is not ready may be spinning up, although its start command has failed.
  const bool starting = disk.phase == Phase::kStarting || disk.replaced_while_starting ||
                        (disk.not_ready && !disk.given_up);
  if (starting_.Has(slot) && !starting) starts_may_fit_ = true;
  starting_.Set(slot, starting);
  always_on_.Set(slot, disk.always_on);
  fixed_.Set(slot, fixed);
  claimed_.Set(slot, claimed);
  staying_.Set(slot, claimed || idle);
  idle_.Move(slot, disk.idle_rank, idle ? disk.since : kNever);
  timers_.Move(slot, disk.timer, TimerFor(disk));
  if (disk.evicted && stoppable && disk.pins == 0) to_stop_.push_back(slot);
}

void DiskStates::RemoveFromCounts(Slot slot) {
  for (DomainLoad* load : {&spinning_, &starting_, &always_on_, &fixed_, &claimed_, &staying_}) {
    load->Set(slot, false);
  }
  idle_.Move(slot, disks_[slot].idle_rank, kNever);
  timers_.Move(slot, disks_[slot].timer, kNever);
}

Instant DiskStates::TimerFor(const Disk& disk) const {
  if (disk.not_ready) {
    return disk.given_up ? kNever
                         : std::min(disk.not_ready->next_start, disk.not_ready->give_up_at);
  }
  if (disk.phase == Phase::kStarting) return disk.late ? kNever : disk.since + power_.start_timeout;
  if (disk.busy && disk.wanted_for && !disk.late) {
    return disk.blocked_since + std::max(power_.start_timeout, kLeastCommandWait);
  }
  if (disk.always_on || disk.busy || disk.query_due) return kNever;
  if (disk.phase == Phase::kStandby) return disk.since + std::max(power_.idle, kLeastQueryInterval);
  if (disk.on_duty || disk.claims > 0 || disk.pins > 0 || disk.evicted) return kNever;
  return disk.refusing ? disk.stop_retry.at : disk.since + IdleTime(disk);
}

// A disk that has used up `daily_spin_ups` stays spinning for a day divided by that allowance, so
// it cannot go on being started at a higher rate than the allowance.
Duration DiskStates::IdleTime(const Disk& disk) const {
  if (!power_.daily_spin_ups) return power_.idle;
  const uint32_t allowance = std::max(*power_.daily_spin_ups, 1U);
  if (disk.spin_ups.size() < allowance || disk.since - disk.spin_ups.front() >= kAllowancePeriod) {
    return power_.idle;
  }
  return std::max(power_.idle, kAllowancePeriod / allowance);
}

void DiskStates::CountSpinUp(Disk& disk, Instant now) const {
  if (!power_.daily_spin_ups) return;
  disk.spin_ups.push_back(now);
  while (disk.spin_ups.size() > std::max(*power_.daily_spin_ups, 1U)) {
    disk.spin_ups.erase(disk.spin_ups.begin());
  }
}

void DiskStates::Act(Instant now) {
  if (staying_.Exceeded()) MakeRoom();
  while (!to_stop_.empty()) {
    for (const Slot slot : std::exchange(to_stop_, {})) {
      Disk& disk = disks_[slot];
      if (!disk.evicted || disk.busy) continue;
      disk.evicted = false;
      disk.phase = Phase::kStopping;
      Issue(Decisions::Command::Kind::kStop, slot, now);
    }
  }
  while (!to_query_.empty() && queries_out_ < kMaxQueriesAtOnce) {
    const Slot slot = to_query_.front();
    to_query_.pop_front();
    if (!std::exchange(disks_[slot].query_due, false)) continue;
    ++queries_out_;
    Issue(Decisions::Command::Kind::kQuery, slot, now);
  }
  over_limit_at_startup_ = over_limit_at_startup_ && spinning_.Exceeded() && commands_out_ > 0;
  if (!over_limit_at_startup_ && std::exchange(starts_may_fit_, false)) IssueStarts(now);
  enclosures_.Act(now, out_);
}

// Chooses the disks that have been idle longest until the limits are met. A later choice can make
// an earlier one unnecessary, so a second pass evicts only those that still have no room.
void DiskStates::MakeRoom() {
  std::vector<Slot> chosen;
  for (const auto& [last_use, slot] : idle_.entries()) {
    if (!staying_.Exceeded()) break;
    if (!staying_.Exceeded(slot)) continue;
    staying_.Set(slot, false);
    chosen.push_back(slot);
  }
  std::ranges::reverse(chosen);
  for (const Slot slot : chosen) {
    disks_[slot].evicted = !staying_.HasRoomFor(slot);
    Reconcile(slot);
  }
}

void DiskStates::IssueStarts(Instant now) {
  // A disk that will probably fail must not keep the others waiting under `max_starting`.
  std::stable_partition(to_start_.begin(), to_start_.end(),
                        [&](Slot slot) { return !disks_[slot].late && !disks_[slot].given_up; });
  std::erase_if(to_start_, [&](Slot slot) {
    Disk& disk = disks_[slot];
    if (!disk.wanted_for) return true;
    if (disk.busy || disk.phase == Phase::kUnqueried || !starting_.HasRoomFor(slot)) return false;
    if (!enclosures_.MayStart(slot)) return false;
    if (!disk.refusing && !spinning_.HasRoomFor(slot)) return false;
    const bool woken = !disk.not_ready && disk.known_state != PowerState::kActive;
    if (woken) CountSpinUp(disk, now);
    EndWant(slot, woken);
    disk.phase = Phase::kStarting;
    disk.since = now;
    disk.query_due = false;
    disk.evicted = disk.started_to_unmount && !disk.on_duty;
    Issue(Decisions::Command::Kind::kStart, slot, now);
    return true;
  });
}

void DiskStates::Issue(Decisions::Command::Kind kind, Slot slot, Instant now) {
  disks_[slot].blocked_since = now;
  disks_[slot].busy = true;
  ++commands_out_;
  out_.commands.push_back({kind, slot});
  Reconcile(slot);
}

bool DiskStates::IsStartPending(Slot slot) const {
  const Disk& disk = disks_[slot];
  if (disk.not_ready) return !disk.given_up;
  return !disk.late && (disk.wanted_for || disk.phase == Phase::kStarting);
}

bool DiskStates::IsStopPending(Slot slot) const {
  const Disk& disk = disks_[slot];
  return disk.evicted || disk.phase == Phase::kStopping ||
         (disk.phase == Phase::kStandby && (disk.busy || disk.query_due));
}

const std::string& DiskStates::Problem(Slot slot) const {
  const std::string* const outer = enclosures_.Problem(slot);
  return outer != nullptr ? *outer : disks_[slot].problem;
}

PowerState DiskStates::State(Slot slot) const {
  const Disk& disk = disks_[slot];
  return disk.phase == Phase::kStarting || disk.not_ready ? PowerState::kStarting
                                                          : disk.known_state;
}

}  // namespace archivefs
