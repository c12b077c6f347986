#pragma once

#include <atomic>
#include <list>
#include <memory>
#include <optional>
#include <set>

#include "base/mutex.h"
#include "cache/blob_store.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// The blobs that the cache must not evict: those with pinned data, and those that some operation
// holds for a while. The first kind is stored in the catalog, so that a mount need not walk the
// pinned trees. PinManager decides what belongs to it. Thread-safe, and never wakes a disk.
class PinSet {
 public:
  // Keeps blobs from eviction until it is destroyed.
  using Hold = std::shared_ptr<void>;

  PinSet(MetaStore& meta, BlobStore& store) : meta_(meta), store_(store) {}

  // The most that may be pinned. The rest of the cache is for the log and for reading.
  static uint64_t Limit(const CacheUsage& cache) { return cache.capacity / 4 * 3; }

  // Call this before anything can be evicted.
  Status Load();

  // Whether any inode is pinned, or any blob is still kept for one.
  bool in_use() const { return in_use_; }
  void set_in_use() { in_use_ = true; }

  bool Keeps(BlobId blob);
  Hold HoldBlobs(std::set<BlobId> blobs);

  // Repacker uses these two. Covers says whether a blob has pinned data that there is room to keep.
  // If so, AddSuccessor adds the new blob that the data has been moved to.
  Result<bool> Covers(const Blob& blob);
  Status AddSuccessor(Catalog& catalog, BlobId blob);

  // For a walk of the pinned trees. FinishWalk replaces the set by what the walk has found, and by
  // the blobs given to AddSuccessor since BeginWalk, which the walk may have missed.
  void BeginWalk();
  Status FinishWalk(Catalog& catalog, std::set<BlobId> found, bool has_pins);

 private:
  Status Store(Catalog& catalog) REQUIRES(mutex_);
  void ApplyToCache() REQUIRES(mutex_);

  MetaStore& meta_;
  BlobStore& store_;
  std::atomic<bool> in_use_ = false;

  Mutex mutex_;
  std::set<BlobId> kept_ GUARDED_BY(mutex_);
  std::set<BlobId> successors_ GUARDED_BY(mutex_);
  std::list<std::set<BlobId>> holds_ GUARDED_BY(mutex_);
};

// Returns `inode` if it is pinned, or else a pinned directory above any of its names.
Result<std::optional<InodeId>> FindCoveringPin(const Catalog& catalog, InodeId inode);

}  // namespace archivefs
