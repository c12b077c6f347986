// Sorts out the blob files in the cache directories, for a catalog that they may not belong with.
#pragma once

#include <map>
#include <span>
#include <vector>

#include "base/range_set.h"
#include "pool/ondisk/set_aside.h"
#include "pool/recovery/cache_scan.h"

namespace archivefs {

class LogSalvage {
 public:
  LogSalvage(Env& env, const PoolId& pool, Catalog& catalog)
      : env_(env), pool_(pool), catalog_(catalog) {}

  // Reads every directory's file of each logged blob, and picks the best. `trusted`, if not null,
  // is the directory that the catalog comes from. Elsewhere an id may have been given out twice, so
  // a file counts only if its last block has the catalog's checksum. Changes no file.
  Status Examine(std::span<const ScannedCache> caches, const ScannedCache* trusted,
                 const OpContext& op);

  // Notes in the catalog what no directory has, and seals those blobs.
  Status RecordLosses();

  // Above the id of every blob file.
  uint64_t next_blob() const { return next_blob_; }

  // Durably gives `home` the best file of each logged blob.
  Status Gather(const ScannedCache& home, SetAside& aside);

  // Durably clears out a directory's blob files, except the log in `home`. It removes those whose
  // data is known to be elsewhere, and sets aside the rest. Call Gather first.
  Status Clear(const ScannedCache& cache, bool is_home, SetAside& aside);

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
