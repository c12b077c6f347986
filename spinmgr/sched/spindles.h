// The scheduler's lower half: the state of each disk, and the commands that keep the limits.
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/ids.h"
#include "base/result.h"
#include "config/config.h"
#include "spinmgr/sched/deadlines.h"
#include "spinmgr/sched/decisions.h"
#include "spinmgr/sched/domain_load.h"
#include "spinmgr/sched/enclosures.h"
#include "spinmgr/sched/power_state.h"

namespace archivefs {

// What is known of a disk before it is first queried.
struct DiskSetup {
  bool always_on = false;
  bool takes_room = true;  // False only with `always_on`.
  PowerState last_known = PowerState::kUnknown;
  std::vector<Instant> spin_ups;  // Earlier ones, oldest first, for the daily allowance.
};

// Claimed disks stay up. The others spin until they have been idle for long enough or their room is
// needed. Knows nothing of jobs. Commands are issued by Act, which ends every event.
class Spindles {
 public:
  static constexpr size_t kMaxQueriesAtOnce = 16;

  // Decisions are added to `out`.
  explicit Spindles(Decisions& out) : out_(out) {}

  // Takes on the limits. `fresh` has an entry for each new slot, and for each with another disk.
  void Configure(const Config& config, const std::map<Slot, DiskSetup>& fresh);

  // The limit that keeps `slots` from ever spinning together, if there is one.
  std::optional<std::string> Forbids(std::span<const Slot> slots);
  // Whether they fit beside the disks that cannot be stopped.
  bool CouldClaim(std::span<const Slot> slots);
  // Whether they fit beside those, the claimed disks and `reserved`.
  bool CanClaim(std::span<const Slot> slots, std::span<const Slot> reserved = {});

  void Claim(Slot slot);
  void Unclaim(Slot slot, Instant last_use);

  // Has a claimed disk started, unless it runs or has just failed to. Disks that are wanted
  // together for one group make one wake-up.
  void Want(Slot slot, GroupId group, const WakeCause& cause, Instant now);

  // Disks on duty are never stopped, and keep their room even while they sleep. It starts none.
  // Returns whether that changes anything.
  bool SetDuty(std::span<const Slot> slots, Instant now);

  // A pin delays a disk's stop but, unlike a claim, not the decision to stop it.
  void Pin(Slot slot);
  void Unpin(Slot slot, std::optional<Instant> use);

  void Started(Slot slot, const Status& result, Instant now);
  void Stopped(Slot slot, const Status& result, Instant now);
  void Queried(Slot slot, PowerState state, Instant now);
  void Switched(Decisions::Switch done, const SwitchOutcome& outcome, Instant now);

  // Fires the timers. Returns the disks that have just gone past `start_timeout`.
  std::vector<Slot> Advance(Instant now);
  Instant NextDeadline() const { return std::min(timers_.Next(), enclosures_.NextDeadline()); }

  // Stops each disk that is neither claimed nor pinned, and returns them.
  std::vector<Slot> Sleep();

  void Act(Instant now);

  size_t size() const { return disks_.size(); }
  bool IsReady(Slot slot) const { return disks_[slot].phase == Phase::kActive; }
  bool IsAlwaysOn(Slot slot) const { return disks_[slot].always_on; }
  bool IsOnDuty(Slot slot) const { return disks_[slot].on_duty; }
  bool MayLackPower(Slot slot) const { return enclosures_.FailedToComeOn(slot); }
  bool IsEvicted(Slot slot) const { return disks_[slot].evicted; }
  bool RefusesToStop(Slot slot) const { return disks_[slot].refusing; }
  bool IsWorthWaitingFor(Slot slot) const;
  bool IsFallingAsleep(Slot slot) const;
  bool all_queried() const { return unqueried_ == 0; }
  PowerState State(Slot slot) const;
  const std::string& Problem(Slot slot) const;

  // The disks that cannot be stopped, and those on duty.
  const DomainLoad& fixed() const { return fixed_; }

 private:
  // All but kStandby count as spinning. A disk in kUnsure needs a start before it is used.
  enum class Phase { kUnqueried, kUnsure, kStandby, kStarting, kActive, kStopping };

  struct Retry {
    Duration pause{};
    Instant at{};

    void Failed(Instant now);
  };

  struct Disk {
    Phase phase = Phase::kUnqueried;
    PowerState believed = PowerState::kUnknown;
    bool always_on = false;
    bool takes_room = true;
    bool refusing = false;  // Its last stop failed.
    bool late = false;      // A start went past the timeout, and none has worked since.
    bool evicted = false;   // To be stopped as soon as it can be.
    bool on_duty = false;
    bool cycled = false;  // Started only so that its stop unmounts it, and not claimed since.
    bool query_due = false;
    bool busy = false;      // A command is out.
    bool replaced = false;  // That command went to the slot's previous disk.
    std::optional<GroupId> wanted_for;
    uint32_t claims = 0;
    uint32_t pins = 0;
    Instant since{};  // The last use, the beginning of a start, or the last sight of standby.
    Instant timer = kNever;
    Instant idle_rank = kNever;
    Retry start_retry;
    Retry stop_retry;
    std::vector<Instant> spin_ups;  // The latest, up to the daily allowance.
    std::string problem;
  };

  struct OpenWake {
    Decisions::Wake wake;
    size_t undecided = 0;
  };

  // Brings the counts, the timer and the lists up to date with the disk's fields.
  void Reconcile(Slot slot);
  void Forget(Slot slot);
  Instant TimerFor(const Disk& disk) const;
  Duration IdleTime(const Disk& disk) const;

  void Replace(Slot slot, const DiskSetup& setup);
  bool EndCommand(Slot slot);
  void FirstAnswer(Slot slot, PowerState state);
  void Believe(Slot slot, PowerState state);
  void EndWant(Slot slot, bool woken);
  void CountSpinUp(Disk& disk, Instant now) const;
  void RequestQuery(Slot slot);
  void Issue(Decisions::Command::Kind kind, Slot slot);
  void MakeRoom();
  void Cycle(Slot slot, Instant now);
  void IssueStarts(Instant now);
  std::optional<size_t> Overflow(DomainLoad& load, const DomainLoad& exempt,
                                 std::span<const Slot> slots, std::span<const Slot> beside);

  Decisions& out_;
  PowerConfig power_;
  std::vector<Disk> disks_;
  Enclosures enclosures_;

  DomainLoad spinning_;
  DomainLoad starting_;
  // Each of these four includes the one before.
  DomainLoad always_on_;
  DomainLoad fixed_;
  DomainLoad claimed_;
  DomainLoad staying_;  // What will spin once the evicted disks have stopped.

  Deadlines<Slot> timers_;
  Deadlines<Slot> idle_;  // Disks that could make room, by last use.
  std::vector<Slot> to_start_;
  std::vector<Slot> to_stop_;
  std::deque<Slot> to_query_;
  std::map<GroupId, OpenWake> wakes_;
  size_t commands_out_ = 0;
  size_t queries_out_ = 0;
  size_t unqueried_ = 0;
  bool starts_may_fit_ = false;
  bool taking_over_ = true;  // The disks as first found may still be over a limit.
};

}  // namespace archivefs
