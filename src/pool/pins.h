// Keeps the data of pinned files and trees in the cache.
//
// The catalog pins inodes, and the cache pins blobs. This works out the one from the other, by
// walking the pinned trees after the pool has changed. It stores the result, so that a mount needs
// no walk.
#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <set>
#include <span>

#include "pool/blob_ranges.h"
#include "pool/gate.h"
#include "pool/task.h"
#include "pool/worker.h"

namespace archivefs {

class Pool;

// Thread-safe. Never wakes a disk. Its gate comes before every other lock, and its own lock after
// the ledger's.
class Pins {
 public:
  // Keeps blobs from eviction while it lives.
  using Hold = std::shared_ptr<void>;

  Pins(Pool& pool, Clock& clock);

  // The most that may be pinned. The rest of the cache is for the log and for reading.
  static uint64_t Limit(const CacheUsage& cache) { return cache.capacity / 4 * 3; }

  Status Load();  // Before anything can be evicted.
  Worker& worker() { return worker_; }

  // The catalog or a disk's power has changed. Callable under any lock.
  void Poke();

  // Pins or unpins inodes, durably. Recalls nothing. kNoSpace, with nothing changed, if the pins
  // would pass the limit.
  Status Add(std::span<const InodeId> inodes, const Task& task);
  Status Remove(std::span<const InodeId> inodes, const Task& task);

  // Catches up with the catalog now, if it has changed.
  Status Refresh(const Task& task);

  bool Keeps(BlobId blob);
  Hold HoldBlobs(std::set<BlobId> blobs);

  // For rewriting blobs: whether one has pinned data that there is room to keep, and then the blob
  // that takes that data over.
  Result<bool> Covers(const Blob& blob);
  Status Follow(Catalog& catalog, BlobId blob);

 private:
  Instant Step(const std::stop_token& stop);
  Status CommitAndRefresh(const Task& task);  // These three need the gate.
  Status RefreshInGate(const Task& task);
  std::set<BlobId> ChooseWithinLimit();
  Status Store(Catalog& catalog);  // These two need the lock.
  void Apply();

  Pool& pool_;
  Clock& clock_;
  std::atomic<bool> any_ = false;  // Whether there are pins, or blobs that are kept for one.

  Gate gate_;  // Guards these four.
  std::optional<uint64_t> seen_sequence_;
  BlobRanges wanted_;
  Instant next_walk_;
  bool over_limit_ = false;

  std::mutex mutex_;
  std::set<BlobId> kept_;
  std::set<BlobId> followed_;  // Since the last walk began, which may have missed them.
  std::list<std::set<BlobId>> holds_;
  Worker worker_;
};

// The pin that a file or directory has, or is below by any of its names.
Result<std::optional<InodeId>> PinOver(Catalog& catalog, InodeId inode);

}  // namespace archivefs
