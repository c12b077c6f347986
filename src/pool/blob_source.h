// Reading a blob for background work, from wherever it is.
#pragma once

#include <memory>
#include <vector>

#include "pool/cold_blob.h"
#include "pool/pool.h"

namespace archivefs {

Result<std::unique_ptr<ColdBlob>> OpenColdBlob(Pool& pool, const Visit& visit, BlobId id);

// The live ranges of a blob, less those known to be lost.
Result<std::vector<Range>> SoundLiveRanges(Catalog& catalog, BlobId blob);

// Checks a sealed, logged blob, repairs it from a mirror, and replaces its losses in the catalog.
Result<LogDamage> VerifyLoggedBlob(Pool& pool, BlobId blob);

// Reads a closed blob from the log or the cache, or else from the visit's disks. It adds nothing to
// the cache. Small reads in rising order are served from one larger one.
class BlobCursor {
 public:
  BlobCursor(Pool& pool, const Visit& visit, const Blob& blob,
             std::unique_ptr<ColdBlob> opened = nullptr)
      : pool_(pool), visit_(visit), blob_(blob), cold_(std::move(opened)) {}

  // kNotFound if the blob has been freed.
  Status Read(uint64_t offset, MutableBytes out);

  // After a failed Read: checks the whole blob, so that the catalog knows what is lost.
  Status RecordLosses(const Task& task);

 private:
  Status ReadDirectly(uint64_t offset, MutableBytes out);

  Pool& pool_;
  const Visit& visit_;
  const Blob blob_;
  std::unique_ptr<ColdBlob> cold_;
  Buffer window_;
  Range held_;
};

}  // namespace archivefs
