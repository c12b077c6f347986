// Decides which disks spin and which jobs run (docs/internals/scheduler.md). It has no thread,
// clock or I/O: events go in with the time, and decisions come out. The daemon and the simulator
// both drive it.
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
#include "spinmgr/sched/disk_states.h"
#include "spinmgr/sched/job.h"

namespace archivefs {

struct SchedulerOptions {
  size_t max_queued = 16'384;  // The most jobs of each priority that may wait for a lease.
  // How long a group keeps its turn after its last lease ends, in case another job follows. The
  // default is a quarter of `spin_up_time`, and at least a second.
  std::optional<Duration> hold;
};

// Not thread-safe. `now` must never go back. After each event, the driver carries out
// TakeDecisions. It must also call Advance at NextDeadline, because no other event fires timers.
// The scheduler learns each group's disks from its jobs and never forgets a group, so do not make
// up a group id for each job.
class Scheduler {
 public:
  // Slots past the end of `disks` get the default setup. The first decisions are queries.
  Scheduler(const Config& config, std::span<const DiskSetup> disks, SchedulerOptions options,
            Instant now);
  Scheduler(const Scheduler&) = delete;
  Scheduler& operator=(const Scheduler&) = delete;

  // Each job gets one grant or one refusal.
  void Submit(JobId id, JobRequest request, Instant now);
  // Cancel refuses one queued job, and CancelAll refuses them all. Jobs that hold a lease are not
  // affected.
  void Cancel(JobId id, Instant now);
  void CancelAll(Instant now);

  // Grants a lease at once, as job `id`, on those of `slots` that are spinning and whose room no
  // queued job needs. Returns those disks. If there are none, no lease is made and `id` must not be
  // released.
  std::vector<Slot> Borrow(JobId id, std::span<const Slot> slots, bool counts_as_use);

  // Replaces the set of disks on duty, which are never stopped. It does not start them; a job has
  // to. The disks must fit within the limits, and leave room for any one group.
  void SetDuty(std::span<const Slot> slots, Instant now);

  // Ends a lease.
  void Release(JobId id, Instant now);
  bool ShouldYield(JobId id, Instant now) const;

  // The driver reports the results of commands and switches with these.
  void Started(Slot slot, const Status& result, Instant now);
  void Stopped(Slot slot, const Status& result, Instant now);
  void Queried(Slot slot, PowerState state, Instant now);
  void Switched(Decisions::Switch done, const SwitchOutcome& outcome, Instant now);

  void Advance(Instant now);
  Instant NextDeadline() const;

  // Stops each disk that no job holds or is being started for, and returns them.
  std::vector<Slot> Sleep(Instant now);

  // `fresh` has an entry for each new slot, and for each slot whose disk has been replaced.
  void Reconfigure(const Config& config, const std::map<Slot, DiskSetup>& fresh, Instant now);

  Decisions TakeDecisions() { return std::exchange(out_, {}); }

  const DiskStates& disks() const { return disks_; }
  size_t queued() const { return queued_[0] + queued_[1]; }

 private:
  // A lease that belongs to no batch, because its disks were already spinning.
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

  // These handle jobs, and are in scheduler.cpp.
  bool SpinsAnyway(Slot slot) const;
  Status Check(const QueuedJob& job);
  Duration CostOf(const QueuedJob& job) const;
  size_t& QueuedOf(Priority priority) { return queued_[priority == Priority::kForeground ? 0 : 1]; }
  void GrantIfReady(QueuedJob& job, Instant now);
  void GrantJobsOn(Slot slot, Instant now);
  void Refuse(QueuedJob& job, Error error, Instant now);
  Error TimeoutOf(const QueuedJob& job) const;
  void FireTimers(Instant now);
  void Finish(Instant now);

  // These handle batches, and are in scheduler_batches.cpp.
  void Enqueue(QueuedJob& job, Instant now);
  bool TryJoin(Batch& batch, QueuedJob& job, Instant now);
  void Dequeue(QueuedJob& job, Instant now);
  void Claim(Batch& batch, Slot slot);
  void Prepare(QueuedJob& job, Instant now);
  void Run(Batch& batch, Instant now);
  void ShareWake(Batch& batch, std::span<const Slot> reserved, Instant now);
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
  DiskStates disks_{out_};
  std::unordered_map<JobId, QueuedJob> jobs_;
  std::unordered_map<JobId, Loan> loans_;
  std::map<uint64_t, Batch> batches_;  // By sequence.
  // By slot: the running batches that claim the disk.
  std::vector<std::vector<Batch*>> claimants_;
  std::map<GroupId, KnownGroup> groups_;
  std::vector<Class> classes_;
  std::set<size_t> changed_;  // Classes to update before this event ends.
  // Classes that have batches waiting but none running. They are updated again whenever a running
  // batch of any class ends.
  std::set<size_t> blocked_;
  Deadlines<JobId> job_timers_;
  Deadlines<size_t> class_timers_;
  std::array<size_t, 2> queued_{};
  uint64_t sequence_ = 0;
};

}  // namespace archivefs
