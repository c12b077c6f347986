#pragma once

#include <memory>
#include <set>
#include <vector>

#include "base/range_set.h"
#include "pool/disks/disk_array.h"
#include "shard/reader.h"

namespace archivefs {

// Reads one cold blob from the disks of a lease, and records in the catalog any damage that it
// finds. Not thread-safe.
class ColdBlob {
 public:
  // Fails with kBlobMoved if the blob is gone. The lease must outlive the result.
  static Result<std::unique_ptr<ColdBlob>> Open(DiskArray& array, const GroupLease& lease,
                                                BlobId id);

  const Blob& blob() const { return blob_; }
  const std::vector<Shard>& shards() const { return shards_; }

  // Fails with kBlobMoved if the read failed because the blob has been freed, or its shards have
  // been moved, since Open.
  Status Read(uint64_t offset, MutableBytes out);

  // Asks the kernel to start reading the blob's first stripes, so that a later ColdBlob finds them
  // in the page cache.
  void Prefetch() const;

  // Whether enough of the blob's disks are available to decode it.
  bool HasEnoughDisks() const;

  struct Findings {
    std::vector<ShardFault> faults;  // Only for shards whose disks are available.
    RangeSet unreadable;
    std::set<DiskId> vanished;  // Disks that have gone or become slow since the lease began.
  };

  // Reads and checks the whole blob, and replaces the catalog's record of its damage.
  Result<Findings> Verify(const std::stop_token& stop);

 private:
  ColdBlob(DiskArray& array, const GroupLease& lease) : array_(array), lease_(lease) {}

  Result<std::unique_ptr<File>> OpenShard(uint32_t index) const;
  std::vector<ShardFault> Faults();
  bool HasLabel(DiskId disk) const;
  bool IsAvailable(DiskId disk) const { return lease_.CanRead(disk) && !vanished_.contains(disk); }
  Reluctance ReluctanceOf(uint32_t index) const;

  Result<bool> IsCurrent(const Catalog& catalog) const;
  Status NoteFaults(Catalog& catalog, const std::vector<ShardFault>& faults);

  DiskArray& array_;
  const GroupLease& lease_;

  Blob blob_;
  ShardSet set_;
  std::vector<Shard> shards_;
  std::set<DiskId> vanished_;
  std::unique_ptr<ShardReader> reader_;
};

}  // namespace archivefs
