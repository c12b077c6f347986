#pragma once

#include <functional>
#include <memory>
#include <set>
#include <vector>

#include "base/range_set.h"
#include "pool/disks/disk_array.h"
#include "shard/reader.h"

namespace archivefs {

// Reads one cold blob during a visit, and notes in the catalog the damage that it meets.
class ColdBlob {
 public:
  // Fails with kBlobMoved if the blob is gone. The lease must outlive the result.
  static Result<std::unique_ptr<ColdBlob>> Open(DiskArray& array, const GroupLease& lease,
                                                BlobId id);

  const Blob& blob() const { return blob_; }
  const std::vector<Shard>& shards() const { return shards_; }

  // kBlobMoved if it failed because the blob has been freed or its shards moved meanwhile.
  Status Read(uint64_t offset, MutableBytes out);

  // Starts the disks on its first stripes, which a later ColdBlob then finds in the page cache.
  void Prefetch() const;

  // Whether the visit has as many of its disks as decoding needs.
  bool HasEnoughDisks() const;

  struct Findings {
    std::vector<ShardFault> faults;  // Not those of disks that the visit lacks.
    RangeSet unreadable;
    std::set<DiskId> vanished;  // Since the visit began.
  };

  // Reads and checks all of it, and replaces what the catalog knows of its damage.
  Result<Findings> Verify(const std::stop_token& stop);

 private:
  ColdBlob(DiskArray& array, const GroupLease& lease) : array_(array), lease_(lease) {}

  Result<std::unique_ptr<File>> OpenShard(uint32_t index) const;
  std::vector<ShardFault> Faults();
  bool IsHere(DiskId disk) const { return lease_.Has(disk) && !vanished_.contains(disk); }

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
