// Reads cold data: a queue for each group, served in disk order under one wake.
#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <vector>

#include "pool/cold_blob.h"
#include "pool/ledger.h"
#include "pool/shelf.h"
#include "pool/worker.h"
#include "spinmgr/sched/sweep_queue.h"

namespace archivefs {

// A range of a cold blob.
struct ColdRange {
  GroupId group{};
  BlobId blob{};
  Range range;
};

// Thread-safe.
class Recaller {
 public:
  static constexpr size_t kMaxWaiting = 16384;  // For each group.
  static constexpr size_t kMaxErrands = 256;    // Likewise.

  // Reads cold blobs of the group being visited, and keeps what it reads in the cache.
  class Fetcher {
   public:
    Fetcher(Recaller& recaller, const Visit& visit) : recaller_(recaller), visit_(visit) {
      ++recaller_.fetchers_;
    }
    Fetcher(const Fetcher&) = delete;
    ~Fetcher() { --recaller_.fetchers_; }

    GroupId group() const { return visit_.group(); }

    // kNotFound if the blob has been freed or rewritten since the caller looked. kNeedMoreDisks if
    // disks that were left asleep are needed after all; wait again.
    Status Read(BlobId blob, uint64_t offset, MutableBytes out);

    // Brings the start of `range` into the cache with one long request, and takes that off `range`
    // even if it fails. Returns the bytes recalled. Fails like Read, or with kNoSpace.
    Result<uint64_t> Keep(BlobId blob, Range& range);

   private:
    friend class Recaller;

    Status Open(BlobId blob);
    Range WholeFragments(Range range) const;
    MutableBytes Memory(size_t size);
    Failure GiveUp(const Error& error);

    Recaller& recaller_;
    const Visit& visit_;
    std::atomic<BlobId> at_{};  // The blob that it is reading, or about to.
    std::unique_ptr<ColdBlob> open_;
    Buffer buffer_;
  };

  // Somebody who needs a group. Exactly one of Serve and Fail ends each wait, except that a Serve
  // stuck on a disk is followed by a Fail from another thread.
  class Waiter {
   public:
    virtual ~Waiter() = default;
    virtual bool abandoned() const = 0;
    virtual bool may_wake() const = 0;  // If not, it fails with EPERM while the group sleeps.
    virtual WakeCause cause() const = 0;
    virtual std::optional<ColdRange> Serve(Fetcher& fetcher) = 0;  // What it waits for next.
    virtual void Fail(const Error& error) = 0;
  };

  // Work that is worth doing while a group is held anyway, and never worth a wake.
  class Errand {
   public:
    virtual ~Errand() = default;
    virtual bool Step(Fetcher& fetcher) = 0;  // A short piece of it. False when it is over.
  };

  // `on_fetch` is told the bytes of each request to the disks.
  Recaller(Ledger& ledger, BlobStore& store, Shelf& shelf, const Seams& seams,
           std::function<void()> on_damage, std::function<void(uint64_t)> on_fetch);
  ~Recaller();

  // Queues `waiter`, whose first need is `at`, and wakes the group for it.
  void Wait(const ColdRange& at, std::shared_ptr<Waiter> waiter);

  // From the Serve of a waiter at `from`. The errand runs in that visit: whenever nobody waits,
  // and for a turn after each read of its blob. It is dropped when another group has waited long
  // enough.
  void Leave(const ColdRange& from, std::shared_ptr<Errand> errand);

  // Fails all waiters, now and from now on.
  void Shutdown();

  Worker& watchdog() { return watchdog_; }

 private:
  using Unfinished = std::pair<ColdRange, std::shared_ptr<Waiter>>;
  struct Sweep;

  struct Running {
    std::shared_ptr<Errand> errand;
    BlobId at{};
    size_t steps = 0;
  };

  struct Queue {
    SweepQueue<std::shared_ptr<Waiter>> waiting;
    std::set<std::shared_ptr<Waiter>> serving;
    std::deque<Running> errands;
    bool has_server = false;   // A task on the executor is working through it.
    bool needs_whole = false;  // The disks that happen to spin have proved too few.
    Sweep* sweep = nullptr;
    // By lane, or null for the server itself: it is taken for hung after this.
    std::map<const Fetcher*, Instant> deadlines;

    void DropAbandoned();
    Instant deadline() const;
  };

  void Serve(GroupId group);
  std::vector<Unfinished> VisitFor(const Waiter& waker, GroupId group, BlobId blob,
                                   bool needs_whole, Instant since);
  std::vector<Unfinished> VisitWithoutWake(GroupId group, bool needs_whole);
  std::optional<Visit> VisitPart(GroupId group, BlobId blob);
  std::vector<Unfinished> RunSweep(const Visit& visit);
  void RunLane(Queue& queue, Sweep& sweep);

  // These release the lock meanwhile.
  void AddLane(Queue& queue, std::unique_lock<std::mutex>& lock);
  bool ServeNext(Queue& queue, Fetcher& fetcher, std::unique_lock<std::mutex>& lock);
  bool RunErrand(Queue& queue, Fetcher& fetcher, std::optional<BlobId> only_at,
                 std::unique_lock<std::mutex>& lock);

  void SetDeadline(Queue& queue, const Fetcher* lane, Duration wait);
  void FailAll(GroupId group, const Error& error);
  Instant FailOverdue();

  Ledger& ledger_;
  BlobStore& store_;
  Shelf& shelf_;
  const Seams seams_;
  const std::function<void()> on_damage_;
  const std::function<void(uint64_t)> on_fetch_;
  std::stop_source stop_;
  std::atomic<uint64_t> fetchers_ = 0;
  std::mutex mutex_;
  std::condition_variable task_ended_;
  std::map<GroupId, Queue> queues_;
  Worker watchdog_;
};

}  // namespace archivefs
