#pragma once

#include <condition_variable>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "base/background_task.h"
#include "base/mutex.h"
#include "pool/io/blob_fetcher.h"
#include "spinmgr/sched/sweep_queue.h"

namespace archivefs {

// A range of a cold blob.
struct ColdRange {
  GroupId group{};
  BlobId blob{};
  Range range;
};

// Holds the reads that wait for data disks, in one queue for each group. Thread-safe.
//
// While a group's queue is not empty, one task on the executor, the group's *server*, leases the
// group and runs a *sweep*. During a sweep, one or more *workers* serve the waiters in disk order,
// each with a BlobFetcher of its own, and run IdleJobs when no waiter is left. The sweep ends when
// there is nothing to do or the lease should yield. A watchdog fails the group's waiters if a disk
// hangs.
class ColdReadQueue {
 public:
  static constexpr size_t kMaxWaiting = 16384;  // For each group.
  static constexpr size_t kMaxIdleJobs = 256;   // For each group.

  // A request that needs a group's disks. Each Wait ends with one call of Serve or of Fail. The
  // exception is a Serve that is stuck on a hung disk, during which another thread calls Fail.
  class Waiter {
   public:
    virtual ~Waiter() = default;
    virtual bool abandoned() const = 0;
    // If this is false, the waiter fails with EPERM while the group sleeps.
    virtual bool may_wake() const = 0;
    virtual WakeCause cause() const = 0;
    // Reads what it can from the fetcher's group. Returns the next range that needs other disks, if
    // there is one, and is then queued again for that range.
    virtual std::optional<ColdRange> Serve(BlobFetcher& fetcher) = 0;
    virtual void Fail(const Error& error) = 0;
  };

  // Work that runs only while a group is leased for waiters anyway. It never wakes a group.
  class IdleJob {
   public:
    virtual ~IdleJob() = default;
    // Does a short piece of the work. Returns false when the job is finished.
    virtual bool Step(BlobFetcher& fetcher) = 0;
  };

  explicit ColdReadQueue(FetchContext& fetch);
  ~ColdReadQueue();

  // Queues `waiter`, whose first need is `at`, and wakes the group for it.
  void Wait(const ColdRange& at, std::shared_ptr<Waiter> waiter);

  // Adds a job to the running sweep. Call this from the Serve of a waiter that was queued at
  // `from`. The job runs whenever no waiter can be served, and for a few steps after a read of the
  // blob that it is working on. It is dropped if the sweep ends with no waiter left in the queue.
  void AddIdleJob(const ColdRange& from, std::shared_ptr<IdleJob> job);

  // Fails all waiters, now and from now on.
  void Shutdown();

  BackgroundTask& watchdog() { return watchdog_; }

 private:
  using Unfinished = std::pair<ColdRange, std::shared_ptr<Waiter>>;
  struct Sweep;

  struct QueuedJob {
    std::shared_ptr<IdleJob> job;
    BlobId at{};
    size_t steps = 0;
  };

  struct Queue {
    SweepQueue<std::shared_ptr<Waiter>> waiting;
    std::set<std::shared_ptr<Waiter>> serving;
    std::deque<QueuedJob> jobs;
    bool has_server = false;       // A task on the executor is working through it.
    bool needs_all_disks = false;  // The disks that happen to spin have proved too few.
    Sweep* sweep = nullptr;
    // The times after which the watchdog takes the disks for hung. The key is a worker's fetcher,
    // or null for the server while it waits for a lease.
    std::map<const BlobFetcher*, Instant> deadlines;

    void DropAbandoned();
    Instant deadline() const;
  };

  void Serve(GroupId group);
  std::vector<Unfinished> WakeAndSweep(const Waiter& waker, GroupId group, BlobId blob,
                                       bool needs_all_disks, Instant since);
  std::vector<Unfinished> SweepWithoutWake(GroupId group, bool needs_all_disks);
  std::optional<GroupLease> LeaseSpinningDisks(GroupId group, BlobId blob);
  std::vector<Unfinished> RunSweep(const GroupLease& lease);
  void RunWorker(Queue& queue, Sweep& sweep);

  // These three release mutex_ while they post or run work.
  void AddWorker(Queue& queue) REQUIRES(mutex_);
  bool ServeNext(Queue& queue, BlobFetcher& fetcher) REQUIRES(mutex_);
  bool RunIdleJob(Queue& queue, BlobFetcher& fetcher, std::optional<BlobId> only_at)
      REQUIRES(mutex_);

  void SetDeadline(Queue& queue, const BlobFetcher* worker, Duration wait) REQUIRES(mutex_);
  void FailAll(GroupId group, const Error& error);
  Instant FailOverdue();

  FetchContext& fetch_;
  DiskArray& array_;
  std::stop_source stop_;

  Mutex mutex_;
  std::condition_variable task_ended_;
  std::map<GroupId, Queue> queues_ GUARDED_BY(mutex_);
  BackgroundTask watchdog_;
};

}  // namespace archivefs
