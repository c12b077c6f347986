#pragma once

#include <map>
#include <span>
#include <vector>

#include "base/range_set.h"
#include "pool/ondisk/set_aside.h"
#include "pool/recovery/cache_scan.h"

namespace archivefs {

// Matches the blob files in the cache directories with the catalog that recovery has chosen, which
// may be older or newer than they are. It collects the usable log in one directory, the *primary*,
// from which the others are then refilled.
class LogSalvage {
 public:
  LogSalvage(Env& env, const PoolId& pool, Catalog& catalog)
      : env_(env), pool_(pool), catalog_(catalog) {}

  // Reads every directory's file of each logged blob, and picks the best. `trusted`, if not null,
  // is the directory that the catalog comes from. In any other directory the same id may belong to
  // a different blob, so a file there counts only if its last block has the catalog's checksum.
  // Changes no file.
  Status Examine(std::span<const ScannedCache> caches, const ScannedCache* trusted,
                 const OpContext& op);

  // Records as lost the logged bytes that no directory has, and seals their blobs.
  Status RecordLosses();

  // An id that is higher than that of every blob file.
  uint64_t next_blob() const { return next_blob_; }

  // Durably gives `primary` the best file of each logged blob.
  Status Gather(const ScannedCache& primary, SetAside& aside);

  // Durably clears out a directory's blob files, except the log in `primary`. It removes those
  // whose data is known to be elsewhere, and sets aside the rest. Call Gather first.
  Status Clear(const ScannedCache& cache, bool is_primary, SetAside& aside);

 private:
  struct Finding {
    Blob blob;
    const ScannedCache* holder = nullptr;  // Null if no file is of use.
    RangeSet lost;
  };

  Finding ExamineFile(const ScannedCache& cache, const Blob& blob, bool trusted);
  Result<bool> IsCopyOfColdData(const ScannedCache& cache, BlobId id);

  Env& env_;
  const PoolId pool_;
  Catalog& catalog_;
  std::map<BlobId, Finding> findings_;
  uint64_t next_blob_ = 0;
};

}  // namespace archivefs
