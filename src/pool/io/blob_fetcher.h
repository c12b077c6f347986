#pragma once

#include <atomic>
#include <memory>

#include "cache/blob_store.h"
#include "pool/disks/cold_blob.h"
#include "pool/disks/disk_array.h"

namespace archivefs {

// What all BlobFetchers of a pool share.
struct FetchContext {
  FetchContext(DiskArray& disk_array, BlobStore& blob_store)
      : array(disk_array), store(blob_store) {}
  DiskArray& array;
  BlobStore& store;
  // How many BlobFetchers exist. They divide a fixed amount of buffer memory between them.
  std::atomic<uint64_t> fetchers = 0;
};

// Reads cold blobs of one leased group, and puts what it reads into the read cache. One thread uses
// it at a time.
class BlobFetcher {
 public:
  BlobFetcher(FetchContext& context, const GroupLease& lease) : context_(context), lease_(lease) {
    ++context_.fetchers;
  }
  BlobFetcher(const BlobFetcher&) = delete;
  ~BlobFetcher() { --context_.fetchers; }

  GroupId group() const { return lease_.group(); }

  // Fails with kBlobMoved if the blob has been freed or rewritten since the caller looked it up,
  // and with kNeedMoreDisks if disks that the lease has left asleep are needed after all.
  Status Read(BlobId blob, uint64_t offset, MutableBytes out);

  // Brings the start of `range` into the cache with one long request, and takes that part off
  // `range` even if it fails. Returns the bytes fetched. Fails like Read, or with kNoSpace.
  Result<uint64_t> Prefetch(BlobId blob, Range& range);

  // Whether a Read has failed with kNeedMoreDisks since the last call.
  bool TakeNeedForMoreDisks() { return std::exchange(needs_more_disks_, false); }

  // The blob that the fetcher is reading, or is about to read. Any thread may call position().
  BlobId position() const { return position_; }
  void set_position(BlobId blob) { position_ = blob; }

 private:
  Status Open(BlobId blob);
  Range WholeFragments(Range range) const;
  MutableBytes ScratchBuffer(size_t size);
  Failure CloseAfterError(const Error& error);

  FetchContext& context_;
  const GroupLease& lease_;
  std::atomic<BlobId> position_{};
  std::unique_ptr<ColdBlob> cold_blob_;
  Buffer buffer_;
  bool needs_more_disks_ = false;
};

}  // namespace archivefs
