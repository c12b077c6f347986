// The write log and the read cache: one checksummed file for each blob, within one budget.
#pragma once

#include <cstdint>
#include <memory>
#include <set>
#include <span>
#include <vector>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/env.h"
#include "base/ids.h"
#include "base/range_set.h"
#include "cache/blob_types.h"

namespace archivefs {

// Thread-safe; does no file I/O under a lock that other blobs need. Never touches a data disk. The
// class is abstract only to keep the index and the file format out of this header.
class BlobStore {
 public:
  // Takes over the files in `directory`. Those of `logged` are the log. All others are taken for
  // read cache, except that ids from `next_blob` on were never committed and are removed. A logged
  // blob whose file is missing or damaged does not fail the call; reading it does. Writes nothing
  // after a clean shutdown.
  static Result<std::unique_ptr<BlobStore>> Open(Env& env, const Path& directory, Clock& clock,
                                                 const PoolId& pool, uint64_t capacity,
                                                 std::span<const LoggedBlob> logged,
                                                 BlobId next_blob);

  virtual ~BlobStore() = default;

  // --- The log ---

  // Appends to a logged blob, which the first call makes. One call at a time for a blob. Evicts to
  // make room, also when the disk itself is full. Fails with kLogFull if the log would pass its
  // limit, which is the capacity less what is pinned and an eighth kept for reading, and with
  // kNoSpace if the disk is full. After any failure the blob is as it was. The limit always admits
  // 1 MiB; if pins leave no room even for that, pinned blobs are evicted.
  virtual Result<LogTail> Append(BlobId blob, Bytes data) = 0;

  // Marks a logged blob as complete. Later appends fail.
  virtual void Seal(BlobId blob) = 0;

  // Makes durable, with their directory entries, all appends that returned before this call, also
  // when another Sync is under way. After one failure, every later call fails.
  virtual Status Sync() = 0;

  // Moves a blob from the log to the read cache, where it may be evicted. Call it only after the
  // catalog has committed the blob as cold.
  virtual void MarkCold(BlobId blob) = 0;

  // Checks every copy of a sealed, logged blob, and repairs bad blocks from sound ones.
  virtual Result<LogDamage> Verify(BlobId blob) = 0;

  // Stops counting a logged blob that cannot be read against the log's limit. Its file stays.
  virtual void Abandon(BlobId blob) = 0;

  // --- Both ---

  // Reads a range, checking each block. Fails with kCacheMiss if part of it is not here. A bad
  // block is read from another mirror. If no mirror has it, a logged blob gives kCorrupt, and a
  // cached blob drops the block and gives kCacheMiss. `by_user` counts the read as a use, for
  // eviction.
  virtual Status Read(BlobId blob, uint64_t offset, MutableBytes out, bool by_user) = 0;

  // The parts of `range` that are not here, in order. Checks no checksums.
  virtual RangeSet Missing(BlobId blob, Range range) = 0;

  // Removes a blob, logged or not. A Read in progress finishes or gives kCacheMiss.
  virtual void Remove(BlobId blob) = 0;

  virtual CacheUsage usage() = 0;

  // Changes the budget, and evicts down to it. A log that is over its new limit takes no more.
  virtual void SetCapacity(uint64_t capacity) = 0;

  // --- The read cache ---

  // Keeps part of a cold blob, evicting others for it. `offset` is a multiple of kBlockSize, and so
  // is the size unless `data` ends the blob. False if there was no room, which is no error.
  virtual bool Fill(BlobId blob, uint64_t offset, Bytes data) = 0;

  // Drops a blob unless it is logged or pinned. Returns the bytes freed.
  virtual uint64_t Evict(BlobId blob) = 0;
  virtual uint64_t EvictAll() = 0;

  // Like Evict, but also drops a pinned blob.
  virtual uint64_t EvictPinned(BlobId blob) = 0;

  // Rewrites each block of a cached blob that is sound in some cache directories and not in others.
  // Returns how many there were.
  virtual Result<uint64_t> RepairCached(BlobId blob) = 0;

  // The blobs that have a file and are not logged, in order.
  virtual std::vector<BlobId> Cached() = 0;

  // Replaces the set of blobs that are never evicted. They need not be here yet.
  virtual void SetPinned(std::set<BlobId> blobs) = 0;
};

}  // namespace archivefs
