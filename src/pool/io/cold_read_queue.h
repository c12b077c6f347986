// Reads cold data: a queue for each group, served in disk order under one wake.
#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "base/background_task.h"
#include "pool/io/blob_fetcher.h"
#include "spinmgr/sched/sweep_queue.h"

namespace archivefs {

// A range of a cold blob.
struct ColdRange {
  GroupId group{};
  BlobId blob{};
  Range range;
};

// Thread-safe.
class ColdReadQueue {
 public:
  static constexpr size_t kMaxWaiting = 16384;  // For each group.
  static constexpr size_t kMaxIdleJobs = 256;   // Likewise.

  // Somebody who needs a group. Exactly one of Serve and Fail ends each wait, except that a Serve
  // stuck on a disk is followed by a Fail from another thread.
  class Waiter {
   public:
    virtual ~Waiter() = default;
    virtual bool abandoned() const = 0;
    virtual bool may_wake() const = 0;  // If not, it fails with EPERM while the group sleeps.
    virtual WakeCause cause() const = 0;
    virtual std::optional<ColdRange> Serve(BlobFetcher& fetcher) = 0;  // What it waits for next.
    virtual void Fail(const Error& error) = 0;
  };

  // Work that is worth doing while a group is held anyway, and never worth a wake.
  class IdleJob {
   public:
    virtual ~IdleJob() = default;
    virtual bool Step(BlobFetcher& fetcher) = 0;  // A short piece of it. False when it is over.
  };

  explicit ColdReadQueue(FetchContext& fetch);
  ~ColdReadQueue();

  // Queues `waiter`, whose first need is `at`, and wakes the group for it.
  void Wait(const ColdRange& at, std::shared_ptr<Waiter> waiter);

  // From the Serve of a waiter at `from`. The errand runs in that visit: whenever nobody waits,
  // and for a turn after each read of its blob. It is dropped when another group has waited long
  // enough.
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
    // By lane, or null for the server itself: it is taken for hung after this.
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

  // These release the lock meanwhile.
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
