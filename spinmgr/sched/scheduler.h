// Decides which disks spin and which jobs run (docs/power.md). It has no thread, clock or I/O:
// events go in with the time, and decisions come out. The daemon and the simulator both drive it.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#include "base/clock.h"
#include "base/ids.h"
#include "base/result.h"
#include "config/config.h"
#include "spinmgr/sched/class_queue.h"
#include "spinmgr/sched/deadlines.h"
#include "spinmgr/sched/decisions.h"
#include "spinmgr/sched/job.h"
#include "spinmgr/sched/spindles.h"

namespace archivefs {

struct SchedulerOptions {
  size_t max_queued = 16'384;  // Jobs without a lease yet, of each priority.
  // How long a group keeps its turn after its last lease. By default a quarter of `spin_up_time`,
  // and at least a second.
  std::optional<Duration> hold;
};

// Not thread-safe. `now` never goes back. After each event, act on TakeDecisions, and call Advance
// at NextDeadline: no other event fires timers. A group's disks are learnt from its jobs, so there
// should be no more group ids than groups.
class Scheduler {
 public:
  // Slots past the end of `disks` get the default setup. The first decisions are queries.
  Scheduler(const Config& config, std::span<const DiskSetup> disks, SchedulerOptions options,
            Instant now);
  Scheduler(const Scheduler&) = delete;
  Scheduler& operator=(const Scheduler&) = delete;

  // Each job gets one grant or one refusal.
  void Submit(JobId id, JobRequest request, Instant now);
  // Refuses a job that is still queued, or all of them. Does nothing to others.
  void Cancel(JobId id, Instant now);
  void CancelAll(Instant now);

  // Grants, as job `id` and at once, those of `slots` that spin and are in nobody's way. If it
  // returns none, there is no job.
  std::vector<Slot> Borrow(JobId id, std::span<const Slot> slots, bool counts_as_use);

  // Keeps these disks from stopping, in place of the last such list. A job has to start them. They
  // must fit within the limits, and leave room for any one group.
  void SetDuty(std::span<const Slot> slots, Instant now);

  // Ends a lease.
  void Release(JobId id, Instant now);
  bool ShouldYield(JobId id, Instant now) const;

  // The answers to commands.
  void Started(Slot slot, const Status& result, Instant now);
  void Stopped(Slot slot, const Status& result, Instant now);
  void Queried(Slot slot, PowerState state, Instant now);
  void Switched(Decisions::Switch done, const SwitchOutcome& outcome, Instant now);

  void Advance(Instant now);
  Instant NextDeadline() const;

  // Stops each disk that no job holds or is being started for, and returns them.
  std::vector<Slot> Sleep(Instant now);

  // `fresh` has an entry for each new slot, and for each that now holds another disk.
  void Reconfigure(const Config& config, const std::map<Slot, DiskSetup>& fresh, Instant now);

  Decisions TakeDecisions() { return std::exchange(out_, {}); }

  const Spindles& disks() const { return disks_; }
  size_t queued() const { return queued_[0] + queued_[1]; }

 private:
  struct Loan {
    std::vector<Slot> slots;
    bool counts_as_use = false;
  };
  struct KnownGroup {
    std::vector<Slot> disks;  // Sorted.
    size_t class_index = 0;
  };
  struct Class {
    ClassQueue queue;
    Instant timer = kNever;
  };

  // scheduler.cpp: the life of a job.
  bool SpinsAnyway(Slot slot) const;
  Status Check(const QueuedJob& job);
  Duration CostOf(const QueuedJob& job) const;
  size_t& QueuedOf(Priority priority) { return queued_[priority == Priority::kForeground ? 0 : 1]; }
  void GrantIfSettled(QueuedJob& job, Instant now);
  void GrantJobsOn(Slot slot, Instant now);
  void Refuse(QueuedJob& job, Error error, Instant now);
  Error TimeoutOf(const QueuedJob& job) const;
  void FireTimers(Instant now);
  void Finish(Instant now);

  // scheduler_batches.cpp: the life of a batch.
  void Enqueue(QueuedJob& job, Instant now);
  bool TryJoin(Batch& batch, QueuedJob& job, Instant now);
  void Dequeue(QueuedJob& job, Instant now);
  void Claim(Batch& batch, Slot slot);
  void Prepare(QueuedJob& job, Instant now);
  void Run(Batch& batch, Instant now);
  void ShareWake(Batch& rider, std::span<const Slot> reserved, Instant now);
  void End(Batch& batch, Instant now);
  bool RunNext(size_t class_index, Instant now);
  Instant EndOfHold(const Batch& batch) const;
  void Update(size_t class_index, Instant now);
  void Reclassify();
  void Requeue(Instant now);

  const SchedulerOptions options_;
  PowerConfig power_;
  Duration hold_{};
  double disk_speed_ = 0;
  size_t stripe_width_ = 0;
  std::vector<std::string> names_;

  Decisions out_;
  Spindles disks_{out_};
  std::unordered_map<JobId, QueuedJob> jobs_;
  std::unordered_map<JobId, Loan> loans_;
  std::map<uint64_t, Batch> batches_;           // By sequence.
  std::vector<std::vector<Batch*>> claimants_;  // By slot.
  std::map<GroupId, KnownGroup> groups_;
  std::vector<Class> classes_;
  std::set<size_t> changed_;  // Classes to update before this event ends.
  std::set<size_t> crowded_;  // Classes that wait with nothing of their own running.
  Deadlines<JobId> job_timers_;
  Deadlines<size_t> class_timers_;
  std::array<size_t, 2> queued_{};
  uint64_t sequence_ = 0;
};

}  // namespace archivefs
