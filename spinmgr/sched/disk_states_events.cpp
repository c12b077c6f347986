// How DiskStates handles the results of commands, and its timers.
#include <algorithm>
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
  disk.since = now;
  if (result) {
    disk.phase = Phase::kActive;
    disk.late = false;
    disk.start_retry = {};
    if (!disk.refusing) disk.problem.clear();
  } else {
    disk.phase = Phase::kUnsure;
    disk.start_retry.Failed(now);
    enclosures_.NoteFailedStart(slot);
    disk.problem = "did not start: " + result.error().message;
  }
  SetKnownState(slot, result ? PowerState::kActive : PowerState::kUnknown);
  Reconcile(slot);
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
    if (disk.phase == Phase::kStarting) {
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
