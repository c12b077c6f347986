#pragma once

#include <memory>
#include <optional>
#include <set>

#include "pool/disks/cold_blob.h"
#include "pool/maintenance/repack.h"

namespace archivefs {

struct RepairOptions {
  std::set<DiskId> vacate;  // Shards on these disks move, sound or not.
  // Where the group has no spare disk for a shard, the blob is rewritten on a narrower stripe.
  bool may_narrow = false;
  // In the tiered layout, a sound shard moves to one of these disks if it hashes to that disk.
  std::set<DiskId> rebalance_onto;
  // The blob to be repaired after this one. Its first stripes are prefetched while this one is
  // being synced.
  std::optional<BlobId> next;
};

// Rebuilds and moves the shards of one cold blob. Scrub, rebuild and rebalance use it. Thread-safe.
class BlobRepairer {
 public:
  BlobRepairer(DiskArray& array, BlobStore& store, Repacker& repacker)
      : array_(array), store_(store), repacker_(repacker) {}

  // Whether Repair would move a sound shard of the blob to one of `rebalance_onto`. Wakes nothing.
  Result<bool> IsMisplaced(BlobId id, const std::set<DiskId>& rebalance_onto);

  // Rewrites the blob's damaged shards in place, or on a spare disk if that fails, and commits. If
  // the blob cannot be read whole, it moves what is readable to a new blob, and fails with kCorrupt
  // if live bytes stay lost. A blob that is gone or sound is no error.
  //
  // `verified` is the reader with which a scrub found the damage. Only that reader knows of
  // fragments that have a right checksum and yet disagree with their stripe.
  Status Repair(const LockedGroup& group, BlobId id, const RepairOptions& options,
                const OpContext& op, std::unique_ptr<ColdBlob> verified = nullptr);

 private:
  DiskArray& array_;
  BlobStore& store_;
  Repacker& repacker_;
};

}  // namespace archivefs
