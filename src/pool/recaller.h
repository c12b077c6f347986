// Reads cold data: a queue for each group, served in disk order under one wake.
#pragma once

#include <condition_variable>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "pool/cold_blob.h"
#include "pool/ledger.h"
#include "pool/shelf.h"
#include "pool/worker.h"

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

  // Reads cold blobs of the group being visited, and keeps what it reads in the cache.
  class Fetcher {
   public:
    Fetcher(Recaller& recaller, const Visit& visit) : recaller_(recaller), visit_(visit) {}

    GroupId group() const { return visit_.group(); }

    // kNotFound if the blob has been freed or rewritten since the caller looked. kBusy if disks
    // that were left asleep are needed after all; wait again.
    Status Read(BlobId blob, uint64_t offset, MutableBytes out);

   private:
    Result<Bytes> Load(BlobId blob, Range range);

    Recaller& recaller_;
    const Visit& visit_;
    std::unique_ptr<ColdBlob> open_;
    Buffer buffer_;
  };

  // Somebody who needs a group. Exactly one of Serve and Fail ends each wait, except that a Serve
  // stuck on a disk is followed by a Fail from another thread.
  class Waiter {
   public:
    virtual ~Waiter() = default;
    virtual bool abandoned() const = 0;
    virtual WakeCause cause() const = 0;
    virtual std::optional<ColdRange> Serve(Fetcher& fetcher) = 0;  // What it waits for next.
    virtual void Fail(const Error& error) = 0;
  };

  Recaller(Ledger& ledger, BlobStore& store, Shelf& shelf, const Seams& seams,
           std::function<void()> on_damage);
  ~Recaller();

  // Queues `waiter`, whose first need is `at`, and wakes the group for it.
  void Wait(const ColdRange& at, std::shared_ptr<Waiter> waiter);

  // Fails all waiters, now and from now on.
  void Shutdown();

  Worker& watchdog() { return watchdog_; }

 private:
  using Position = std::pair<BlobId, uint64_t>;

  using Unfinished = std::pair<ColdRange, std::shared_ptr<Waiter>>;

  struct Queue {
    std::multimap<Position, std::shared_ptr<Waiter>> waiting;
    std::shared_ptr<Waiter> serving;
    Position head;              // The queue is swept upwards from here, like a disk's arm.
    bool has_server = false;    // A task on the executor is working through it.
    bool needs_whole = false;   // The disks that happen to spin have proved too few.
    Instant deadline = kNever;  // The server is taken for hung after this.
  };

  void Serve(GroupId group);
  std::optional<Visit> VisitPart(GroupId group, BlobId blob);
  std::optional<Unfinished> Sweep(const Visit& visit);
  void SetDeadline(Queue& queue, Duration wait);
  void FailAll(GroupId group, const Error& error);
  Instant FailOverdue();

  Ledger& ledger_;
  BlobStore& store_;
  Shelf& shelf_;
  const Seams seams_;
  const std::function<void()> on_damage_;
  std::stop_source stop_;
  std::mutex mutex_;
  std::condition_variable server_ended_;
  std::map<GroupId, Queue> queues_;
  Worker watchdog_;
};

}  // namespace archivefs
