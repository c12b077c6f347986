// How DiskStates handles the results of commands, and its timers.
#include <algorithm>
#include <cerrno>
#include <utility>

#include "base/check.h"
#include "base/text.h"
#include "spinmgr/sched/disk_states.h"

namespace archivefs {
namespace {

constexpr Duration kFirstRetryPause = 1s;
constexpr Duration kLongestRetryPause = 1min;

// The group of a wake-up that no job asked for.
constexpr GroupId kNoGroup{UINT32_MAX};

// The pauses between the starts of a disk that is not ready, and the group for which they are made.
constexpr Duration kFirstNotReadyPause = 250ms;
constexpr Duration kLongestNotReadyPause = 2s;
constexpr GroupId kRepeatedStartGroup{UINT32_MAX - 1};

// The other errors say that the disk is absent, broken or hung, or that it may not be commanded.
bool MayMeanNotReady(const Error& error) {
  return error.code == Code::kIo && error.posix != EACCES && error.posix != EPERM;
}

}  // namespace

void DiskStates::Retry::Failed(Instant now) {
  pause = std::clamp(2 * pause, kFirstRetryPause, kLongestRetryPause);
  at = now + pause;
}

// Marks the disk's command as finished. Returns false if the result is to be ignored, because it
// comes from a disk that has since been replaced.
bool DiskStates::EndCommand(Slot slot) {
  Disk& disk = disks_[slot];
  CHECK(disk.busy);
  disk.busy = false;
  --commands_out_;
  starts_may_fit_ = true;
  if (!std::exchange(disk.replaced, false)) return true;
  if (std::exchange(disk.replaced_while_starting, false)) Reconcile(slot);
  if (!disk.always_on) RequestQuery(slot);
  return false;
}

void DiskStates::SetKnownState(Slot slot, PowerState state) {
  if (std::exchange(disks_[slot].known_state, state) == state) return;
  if (state != PowerState::kUnknown) out_.changes.push_back({slot, state});
}

void DiskStates::Started(Slot slot, const Status& result, Instant now) {
  if (!EndCommand(slot)) return;
  Disk& disk = disks_[slot];
  if (result) {
    disk.phase = Phase::kActive;
    disk.late = disk.given_up = false;
    disk.not_ready.reset();
    disk.start_retry = {};
    if (!disk.refusing) disk.problem.clear();
  } else {
    HandleFailedStart(slot, result.error(), now);
  }
  disk.since = now;
  SetKnownState(slot, result ? PowerState::kActive : PowerState::kUnknown);
  Reconcile(slot);
}

void DiskStates::HandleFailedStart(Slot slot, const Error& error, Instant now) {
  Disk& disk = disks_[slot];
  disk.phase = Phase::kUnsure;
  disk.problem = "did not start: " + error.message;
  NotReady tries = disk.not_ready.value_or(NotReady{disk.since + power_.start_timeout});
  disk.given_up |= now >= tries.give_up_at;
  if (disk.given_up || disk.late || disk.claims == 0 || !MayMeanNotReady(error) ||
      enclosures_.FailedToComeOn(slot)) {
    return AbandonStart(slot, now);
  }
  // The enclosure may have lost its power, so it is switched on once more.
  if (!disk.not_ready) enclosures_.NoteFailedStart(slot);
  tries.pause = std::clamp(2 * tries.pause, kFirstNotReadyPause, kLongestNotReadyPause);
  tries.next_start = now + tries.pause;
  disk.not_ready = tries;
}

// Jobs go on without the disk, and a later one tries it again.
void DiskStates::AbandonStart(Slot slot, Instant now) {
  EndWant(slot, false);
  disks_[slot].not_ready.reset();
  disks_[slot].start_retry.Failed(now);
  enclosures_.NoteFailedStart(slot);
}

void DiskStates::Stopped(Slot slot, const Status& result, Instant now) {
  if (!EndCommand(slot)) return;
  Disk& disk = disks_[slot];
  disk.since = now;
  const bool stop_cancelled = result.Is(Code::kCancelled);
  if (!stop_cancelled) disk.refusing = !result;
  if (stop_cancelled) {
    disk.phase = Phase::kUnsure;
  } else if (result) {
    disk.phase = Phase::kStandby;
    disk.stop_retry = {};
    if (disk.start_retry.pause == Duration::zero()) disk.problem.clear();
    SetKnownState(slot, PowerState::kStandby);
  } else {
    disk.phase = Phase::kUnsure;
    disk.stop_retry.Failed(now);
    disk.problem = "did not stop: " + result.error().message;
  }
  Reconcile(slot);
}

void DiskStates::Queried(Slot slot, PowerState state, Instant now) {
  --queries_out_;
  if (!EndCommand(slot)) return;
  Disk& disk = disks_[slot];
  const bool spins = state == PowerState::kActive || state == PowerState::kStarting;
  if (spins) enclosures_.NoteSpinning(slot);
  if (disk.phase == Phase::kUnqueried) {
    disk.since = now;
    ApplyFirstQuery(slot, state);
  } else if (enclosures_.IsGoingOff(slot) || (enclosures_.IsOff(slot) && !spins)) {
    // Ignore the answer: it is unreliable while the enclosure is off or being switched off.
  } else if (spins) {
    out_.wakes.push_back({{slot}, {.reason = "external"}});
    CountSpinUp(disk, now);
    disk.since = now;
    disk.phase = state == PowerState::kActive ? Phase::kActive : Phase::kUnsure;
    disk.evicted = disk.claims == 0 && !disk.on_duty;
    SetKnownState(slot, PowerState::kActive);
  } else if (state != PowerState::kUnknown) {
    SetKnownState(slot, state);
  }
  if (disk.phase == Phase::kActive) EndWant(slot, false);
  Reconcile(slot);
}

void DiskStates::Switched(Decisions::Switch done, const SwitchOutcome& outcome, Instant now) {
  for (const Slot slot : enclosures_.Switched(done, outcome.status, now)) {
    Disk& disk = disks_[slot];
    if (disk.phase != Phase::kStandby) continue;
    const bool powered = !enclosures_.IsOff(slot);
    if (outcome.status) SetKnownState(slot, powered ? PowerState::kStandby : PowerState::kOff);
    // Most disks spin up as soon as they have power.
    if (done.on && powered && !disk.wanted_for && !disk.busy) RequestQuery(slot);
    Reconcile(slot);
  }
  for (const Slot slot : outcome.mounted) StartToUnmount(slot, now);
  starts_may_fit_ = true;
}

// A mounted disk keeps its enclosure from being switched off. Unmounting writes to the disk, so a
// sleeping disk is started, and the stop that follows unmounts it.
void DiskStates::StartToUnmount(Slot slot, Instant now) {
  Disk& disk = disks_[slot];
  if (disk.phase != Phase::kStandby || disk.claims > 0 ||
      std::exchange(disk.started_to_unmount, true))
    return;
  Want(slot, kNoGroup, {.reason = "unmount"}, now);
}

void DiskStates::ApplyFirstQuery(Slot slot, PowerState state) {
  Disk& disk = disks_[slot];
  --unqueried_;
  if (state == PowerState::kStarting) {
    SetKnownState(slot, PowerState::kActive);
  } else if (state != PowerState::kUnknown) {
    SetKnownState(slot, state);
  } else if (disk.known_state == PowerState::kStarting) {
    disk.known_state = PowerState::kUnknown;
  }
  if (disk.known_state == PowerState::kStandby || disk.known_state == PowerState::kOff) {
    disk.phase = Phase::kStandby;
    disk.evicted = false;
  } else {
    disk.phase = state == PowerState::kActive ? Phase::kActive : Phase::kUnsure;
  }
}

std::vector<Slot> DiskStates::Advance(Instant now) {
  std::vector<Slot> late;
  while (const std::optional<Slot> slot = timers_.Due(now)) {
    Disk& disk = disks_[*slot];
    if (disk.not_ready && now < disk.not_ready->give_up_at) {
      disk.not_ready->next_start = kNever;
      BeginWant(*slot, kRepeatedStartGroup, {}, now);
    } else if (disk.not_ready) {
      disk.given_up = true;
      if (!disk.busy) AbandonStart(*slot, now);
      late.push_back(*slot);
    } else if (disk.busy) {
      disk.late = true;
      disk.problem = "has not started within " + FormatDuration(power_.start_timeout);
      late.push_back(*slot);
    } else if (disk.phase == Phase::kStandby) {
      disk.since = now;
      RequestQuery(*slot);
    } else {
      disk.evicted = true;
    }
    Reconcile(*slot);
  }
  return late;
}

}  // namespace archivefs
