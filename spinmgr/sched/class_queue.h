// The order of work within one class: batches, the bound on reordering, and the fair share.
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <list>
#include <vector>

#include "base/clock.h"
#include "base/ids.h"
#include "spinmgr/sched/fair_share.h"
#include "spinmgr/sched/job.h"

namespace archivefs {

struct Batch;

struct QueuedJob {
  JobId id{};
  uint64_t sequence = 0;
  JobRequest request;
  std::vector<Slot> disks;  // The request's slots, sorted and unique.
  Duration cost{};
  Instant timer = kNever;
  bool granted = false;
  size_t settled = 0;      // This many of `disks` need no more waiting for.
  Batch* batch = nullptr;  // Null if it has no place in a queue.
  std::list<QueuedJob*>::iterator place;
};

// Jobs of one group and priority that share a wake. It waits, then runs with a claim on its disks.
struct Batch {
  uint64_t sequence = 0;
  GroupId group{};
  Priority priority = Priority::kForeground;
  size_t class_index = 0;
  Instant since;                  // When its oldest work arrived. Batches wait in that order.
  std::vector<Slot> disks;        // Sorted.
  std::list<QueuedJob*> pending;  // Not yet granted.
  size_t leases = 0;
  Duration work{};  // The cost of the jobs that have not ended.

  // While it waits.
  Duration overtaken{};  // How much later jobs have delayed it, `lent` included.
  Duration lent{};       // What the running batches may yet use of that, from `lent_at` on.
  Instant lent_at = kNever;

  // While it runs.
  bool running = false;
  bool sealed = false;             // Takes no more jobs.
  Instant overtime_from = kNever;  // When the jobs that it woke for should be done.
  Instant grace_ends{};            // They may run over until then, if no later job has joined.
  Instant last_release = Instant{};

  bool ready() const { return overtime_from != kNever; }  // It has granted a lease.
  bool idle() const { return pending.empty() && leases == 0; }
};

// A job may pass a waiting batch in two ways, and both draw on that batch's `max_reorder`. Joining
// a batch further ahead costs the job's estimated time. Keeping a running batch going costs the
// time that it really takes; each turn may use half of what is left, so that some always remains
// for the groups in between. Does not own the batches.
class ClassQueue {
 public:
  ClassQueue(Duration max_reorder, FairShare share, bool one_at_a_time)
      : max_reorder_(max_reorder), share_(share), one_at_a_time_(one_at_a_time) {}

  void Add(Batch& batch);
  void Run(Batch& batch);
  void Remove(Batch& batch, Instant now);

  // The group's batch that is furthest back, or its waiting batch that is furthest ahead.
  Batch* Last(GroupId group, Priority priority) const;
  Batch* FirstWaiting(GroupId group, Priority priority) const;

  // If the bound allows it, books a job of `cost` into `batch`, or all of `batch` to the front.
  bool TryJoin(const Batch& batch, Duration cost, Instant now);
  bool TryJumpQueue(const Batch& batch);

  // Call Account before acting on turn(), and Review after the batches have changed.
  void Account(Instant now) { share_.Account(now); }
  void Review(Instant now);

  // From then on the running batches of this priority must make way.
  Instant ClosesAt(Priority priority) const;

  Priority turn() const { return share_.turn(); }
  Instant turn_ends() const { return share_.turn_ends(); }
  bool one_at_a_time() const { return one_at_a_time_; }
  bool has_waiting() const { return !waiting_[0].empty() || !waiting_[1].empty(); }
  const std::deque<Batch*>& waiting(Priority priority) const { return waiting_[Index(priority)]; }
  const std::vector<Batch*>& running() const { return running_; }

 private:
  using Position = std::deque<Batch*>::const_iterator;

  static size_t Index(Priority priority) { return priority == Priority::kForeground ? 0 : 1; }
  bool TryOvertake(const Position& first, const Position& last, Duration cost) const;
  Instant OvertimeFrom(Priority priority) const;

  Duration max_reorder_;
  FairShare share_;
  bool one_at_a_time_;
  std::array<std::deque<Batch*>, 2> waiting_;
  std::array<Instant, 2> patience_ends_{kNever, kNever};
  std::vector<Batch*> running_;
};

inline Priority Other(Priority priority) {
  return priority == Priority::kForeground ? Priority::kBackground : Priority::kForeground;
}

}  // namespace archivefs
