// Reads blobs for maintenance, from the log, the read cache or the data disks.
#pragma once

#include <memory>

#include "base/range_set.h"
#include "cache/blob_store.h"
#include "pool/disks/cold_blob.h"
#include "pool/ondisk/read_window.h"

namespace archivefs {

// The live ranges of a sealed or cold blob, less those known to be lost. See FindLiveRanges.
Result<RangeSet> SoundLiveRanges(MetaStore& meta, const Blob& blob);

// Whether SoundLiveRanges would find any. This does not go through the blob's extents.
Result<bool> HasSoundLiveBytes(const Catalog& catalog, const Blob& blob);

// Checks a sealed, logged blob, repairs it from a mirror, and replaces its losses in the catalog.
Result<LogDamage> VerifyLoggedBlob(MetaStore& meta, BlobStore& store, BlobId blob);

// Reads a sealed or cold blob from the log or the cache, or else from the leased disks. It adds
// nothing to the cache. Small reads should come in rising order.
class BlobReader {
 public:
  // If `opened` is given, reads from the disks go through it.
  BlobReader(DiskArray& array, BlobStore& store, const GroupLease& lease, const Blob& blob,
             std::unique_ptr<ColdBlob> opened = nullptr);
  BlobReader(const BlobReader&) = delete;

  // Fails with kBlobMoved if a cold blob has been freed.
  Status Read(uint64_t offset, MutableBytes out) { return window_.Read(offset, out); }

  // After a failed Read, this checks the whole blob, so that the catalog knows what is lost.
  Status RecordLosses(const OpContext& op);

 private:
  Status ReadDirectly(uint64_t offset, MutableBytes out);

  DiskArray& array_;
  BlobStore& store_;
  const GroupLease& lease_;
  const Blob blob_;
  std::unique_ptr<ColdBlob> cold_;
  ReadWindow window_;
};

}  // namespace archivefs
