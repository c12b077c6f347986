#pragma once

#include <map>
#include <optional>
#include <set>
#include <span>

#include "cache/blob_store.h"
#include "pool/disks/disk_array.h"
#include "pool/io/pin_set.h"

namespace archivefs {

// Whether the read cache has every live byte of a cold blob that is not known to be lost.
Result<bool> IsWhollyCached(MetaStore& meta, BlobStore& store, const Blob& blob);

// Keeps one batch of cold blobs readable after their group has stopped, so that they can be written
// to a group that cannot spin beside it. The blobs are held in the read cache. Those that the cache
// cannot take are held in memory, up to one large blob's worth. Nothing here needs to be durable,
// since the blobs keep their shards until the copies have theirs. Not thread-safe.
class StagingArea {
 public:
  // How many bytes of blobs one batch should have. It leaves room for the log and for reading.
  static uint64_t BatchSize(const CacheUsage& cache);

  // Holds `batch` against eviction, unless it is larger than BatchSize.
  StagingArea(DiskArray& array, BlobStore& store, PinSet& pins, std::span<const Blob> batch);

  // Takes a blob that is wholly cached already, and returns whether it is one.
  Result<bool> AddIfCached(const Blob& blob);

  // Reads a blob's live bytes, decoding and recording damage as any read does. Returns false if
  // neither the cache nor memory has room for it. With `bypass_cache`, only memory is used.
  Result<bool> Add(const GroupLease& lease, const Blob& blob, bool bypass_cache,
                   const OpContext& op);

  // Fails with kCacheMiss if the cache has dropped the bytes after all.
  Status Read(BlobId blob, uint64_t offset, MutableBytes out) const;

  // Whether the blob was in the cache before, so that its copy should be too.
  bool WasCached(BlobId blob) const { return were_cached_.contains(blob); }

 private:
  struct InMemory {
    Buffer bytes;  // As long as the blob.
    RangeSet valid;
  };

  Result<bool> AddToCache(const GroupLease& lease, const Blob& blob, const OpContext& op);
  Status AddToMemory(const GroupLease& lease, const Blob& blob);

  DiskArray& array_;
  BlobStore& store_;
  std::optional<PinSet::Hold> hold_;  // Empty if the batch is too large for the cache.
  std::set<BlobId> were_cached_;
  std::map<BlobId, InMemory> in_memory_;
  uint64_t memory_bytes_ = 0;
};

}  // namespace archivefs
