// Orders the work of one class of groups (see classes.h): it forms the queue of batches, enforces
// `max_reorder`, and divides time between the two priorities.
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
  // How many of `disks`, from the front, are ready or have been given up on.
  size_t disks_resolved = 0;
  Batch* batch = nullptr;  // Null while disks that cannot be stopped leave the job no room.
  // The job's position in `batch->pending`.
  std::list<QueuedJob*>::iterator place;
};

// Jobs of one group and priority that share one wake-up. A batch first waits in its ClassQueue, and
// then runs. While it runs it has a claim on its disks, which keeps them from being stopped.
struct Batch {
  uint64_t sequence = 0;
  GroupId group{};
  Priority priority = Priority::kForeground;
  size_t class_index = 0;
  Instant since;            // When the batch's oldest work arrived. Batches wait in that order.
  std::vector<Slot> disks;  // Sorted.
  std::list<QueuedJob*> pending;  // The jobs that have no lease yet.
  size_t leases = 0;
  Duration work{};  // The cost of the jobs that have not ended.

  // These fields apply while the batch waits.
  //
  // How long later jobs have delayed this batch, including `reserved_delay`.
  Duration delay{};
  // The further delay that the running batches may cause, counted from `reserved_at`.
  // ClassQueue::Remove refunds the part that they did not use.
  Duration reserved_delay{};
  Instant reserved_at = kNever;

  // These fields apply while the batch runs.
  bool running = false;
  bool sealed = false;  // No more jobs may join the batch.
  // When the batch's original jobs should be done. Only time after this counts as a delay to the
  // waiting batches.
  Instant overtime_from = kNever;
  // Until this time, a job that ends late moves `overtime_from` forward. It is cleared when a later
  // job joins.
  Instant grace_ends{};
  Instant last_release = Instant{};

  // Whether the batch has granted a lease yet.
  bool ready() const { return overtime_from != kNever; }
  bool idle() const { return pending.empty() && leases == 0; }
};

// A later job can delay a waiting batch in two ways, and both count against that batch's
// `max_reorder`. A job that joins a batch further ahead is charged its estimated time. A running
// batch that goes on taking jobs is charged the time that it really takes. Each running batch may
// use only half of the allowance that a waiting batch has left, so that some remains for the groups
// queued between the two.
//
// The queue does not own the batches.
class ClassQueue {
 public:
  ClassQueue(Duration max_reorder, FairShare share, bool one_at_a_time)
      : max_reorder_(max_reorder), share_(share), one_at_a_time_(one_at_a_time) {}

  void Add(Batch& batch);
  void Run(Batch& batch);
  void Remove(Batch& batch, Instant now);

  // Last returns the group's batch that is furthest back, whether it waits or runs. FirstWaiting
  // returns the group's waiting batch that is furthest ahead. Both return null if there is none.
  Batch* Last(GroupId group, Priority priority) const;
  Batch* FirstWaiting(GroupId group, Priority priority) const;

  // TryJoin admits a job that takes `cost` into `batch`, and TryJumpQueue lets all of `batch` run
  // next. Each charges the waiting batches that are passed, or returns false if that would exceed
  // `max_reorder`.
  bool TryJoin(const Batch& batch, Duration cost, Instant now);
  bool TryJumpQueue(const Batch& batch);

  // Call Account before acting on turn(), and Review after the batches have changed.
  void Account(Instant now) { share_.Account(now); }
  void Review(Instant now);

  // Returns the time from which the running batches of this priority must yield.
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
  std::array<Instant, 2> yield_at_{kNever, kNever};
  std::vector<Batch*> running_;
};

inline Priority Other(Priority priority) {
  return priority == Priority::kForeground ? Priority::kBackground : Priority::kForeground;
}

}  // namespace archivefs
