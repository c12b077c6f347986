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
  // The disk's earlier starts, oldest first, for `daily_spin_ups`.
  std::vector<Instant> spin_ups;
  bool absent = false;  // The disk was absent or dead when it was last needed.
};

// Keeps claimed disks spinning. The other disks spin until they have been idle for long enough or
// their room is needed. A disk's "room" is its place under the `max_spinning` of its domains. This
// class knows nothing of jobs. It issues commands only in Act, which must be called at the end of
// every event.
class DiskStates {
 public:
  static constexpr size_t kMaxQueriesAtOnce = 16;

  // Decisions are added to `out`.
  explicit DiskStates(Decisions& out) : out_(out) {}

  // Applies the limits of `config`. `fresh` has an entry for each new slot, and for each slot whose
  // disk has been replaced.
  void Configure(const Config& config, const std::map<Slot, DiskSetup>& fresh);

  // Describes the limit that keeps `slots` from ever spinning together, if there is one.
  std::optional<std::string> ForbiddingLimit(std::span<const Slot> slots);
  // Whether `slots` fit beside the disks that cannot be stopped.
  bool CouldClaim(std::span<const Slot> slots);
  // Whether `slots` fit beside the disks that cannot be stopped, the claimed disks and `reserved`.
  bool CanClaim(std::span<const Slot> slots, std::span<const Slot> reserved = {});

  void Claim(Slot slot);
  void Unclaim(Slot slot, Instant last_use);

  // Asks for a claimed disk to be started, unless it is running already or has just failed to
  // start. Disks that are wanted together for one group are reported as one wake-up.
  void Want(Slot slot, GroupId group, const WakeCause& cause, Instant now);

  // Replaces the set of disks on duty, and returns whether the set changed. Disks on duty are never
  // stopped, and keep their room even while they sleep. This starts no disk.
  bool SetDuty(std::span<const Slot> slots, Instant now);

  // A pinned disk can still be chosen to stop, unlike a claimed one, but the stop waits until the
  // disk is unpinned.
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

  // Issues the stops, queries, starts and switches that are now possible.
  void Act(Instant now);

  size_t size() const { return disks_.size(); }
  bool IsReady(Slot slot) const { return disks_[slot].phase == Phase::kActive; }
  bool IsAlwaysOn(Slot slot) const { return disks_[slot].always_on; }
  bool IsOnDuty(Slot slot) const { return disks_[slot].on_duty; }
  bool MayLackPower(Slot slot) const { return enclosures_.FailedToComeOn(slot); }
  bool IsEvicted(Slot slot) const { return disks_[slot].evicted; }
  bool RefusesToStop(Slot slot) const { return disks_[slot].refusing; }
  // Whether the disk is starting or about to start, perhaps after failed tries, and is not overdue.
  bool IsStartPending(Slot slot) const;
  bool IsStopPending(Slot slot) const;
  bool all_queried() const { return unqueried_ == 0; }
  PowerState State(Slot slot) const;
  const std::string& Problem(Slot slot) const;

  // Counts the disks that cannot be stopped and those on duty.
  const DomainLoad& fixed() const { return fixed_; }

 private:
  // Every phase but kStandby counts against `max_spinning`. A disk in kUnsure may or may not be
  // spinning, and needs a start command before it is used.
  enum class Phase { kUnqueried, kUnsure, kStandby, kStarting, kActive, kStopping };

  struct Retry {
    Duration pause{};
    Instant at{};

    void Failed(Instant now);
  };

  // The repeated starts of a claimed disk that has answered "not ready". Between two of them the
  // disk is in kUnsure, and so leaves its place under `max_starting` to others.
  struct NotReady {
    Instant give_up_at{};
    Instant next_start = kNever;  // kNever once that start has been asked for.
    Duration pause{};
  };

  struct Disk {
    Phase phase = Phase::kUnqueried;
    PowerState known_state = PowerState::kUnknown;
    bool always_on = false;
    bool takes_room = true;
    bool refusing = false;  // The disk's last stop failed.
    bool late = false;      // A command went past the timeout, and no start has worked since.
    // The disk was not ready for a whole `start_timeout`, and no start has worked since.
    bool given_up = false;
    bool evicted = false;  // The disk is to be stopped as soon as it can be.
    bool on_duty = false;
    // StartToUnmount has asked for the disk to start, and no batch has claimed it since.
    bool started_to_unmount = false;
    bool query_due = false;
    bool busy = false;      // A command is in progress.
    bool replaced = false;  // That command went to the slot's previous disk.
    bool replaced_while_starting = false;
    std::optional<GroupId> wanted_for;
    Instant blocked_since{};  // Since when the disk has been both wanted and busy.
    std::optional<NotReady> not_ready;
    uint32_t claims = 0;
    uint32_t pins = 0;
    // When the disk was last used. In kStarting it is when the start began, and in kStandby when
    // the disk was stopped or last due for a query.
    Instant since{};
    Instant timer = kNever;
    // The disk's time in `idle_`.
    Instant idle_rank = kNever;
    Retry start_retry;
    Retry stop_retry;
    // The disk's latest starts, at most `daily_spin_ups` of them.
    std::vector<Instant> spin_ups;
    std::string problem;
  };

  // A wake-up that is not yet reported, because `undecided` of its disks still wait to be started.
  struct OpenWake {
    Decisions::Wake wake;
    size_t undecided = 0;
  };

  // Brings the counts, the timer and the lists up to date with the disk's fields.
  void Reconcile(Slot slot);
  void RemoveFromCounts(Slot slot);
  Instant TimerFor(const Disk& disk) const;
  Duration IdleTime(const Disk& disk) const;

  void Replace(Slot slot, const DiskSetup& setup);
  bool EndCommand(Slot slot);
  void ApplyFirstQuery(Slot slot, PowerState state);
  void SetKnownState(Slot slot, PowerState state);
  void BeginWant(Slot slot, GroupId group, const WakeCause& cause, Instant now);
  void EndWant(Slot slot, bool woken);
  void HandleFailedStart(Slot slot, const Error& error, Instant now);
  void AbandonStart(Slot slot, Instant now);
  void CountSpinUp(Disk& disk, Instant now) const;
  void RequestQuery(Slot slot);
  void Issue(Decisions::Command::Kind kind, Slot slot, Instant now);
  void MakeRoom();
  void StartToUnmount(Slot slot, Instant now);
  void IssueStarts(Instant now);
  std::optional<size_t> Overflow(DomainLoad& load, const DomainLoad& exempt,
                                 std::span<const Slot> slots, std::span<const Slot> beside);

  Decisions& out_;
  PowerConfig power_;
  std::vector<Disk> disks_;
  Enclosures enclosures_;

  DomainLoad spinning_;
  DomainLoad starting_;
  // Each of these four sets of disks includes the one before it.
  DomainLoad always_on_;
  DomainLoad fixed_;
  DomainLoad claimed_;
  DomainLoad staying_;  // The disks that will still spin once the evicted ones have stopped.

  Deadlines<Slot> timers_;
  Deadlines<Slot> idle_;  // The disks that could be stopped to make room, in order of last use.
  std::vector<Slot> to_start_;
  std::vector<Slot> to_stop_;
  std::deque<Slot> to_query_;
  std::map<GroupId, OpenWake> wakes_;
  size_t commands_out_ = 0;
  size_t queries_out_ = 0;
  size_t unqueried_ = 0;
  bool starts_may_fit_ = false;
  // True while the disks that were found spinning at start-up exceed a limit and commands are still
  // in progress. No disk is started meanwhile.
  bool over_limit_at_startup_ = true;
};

}  // namespace archivefs
