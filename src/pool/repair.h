#pragma once

#include <optional>
#include <set>

#include "pool/pool.h"

namespace archivefs {

struct RepairOptions {
  std::set<DiskId> vacate;  // Shards on these disks move, sound or not.
  // Where the group has no spare disk for a shard, rewrite the blob on a narrower stripe.
  bool may_narrow = false;
  // In the tiered layout: a sound shard moves to one of these if that is where it hashes to.
  std::set<DiskId> attract;
  // The blob to be repaired after this one. The disks start on it while this one is being synced.
  std::optional<BlobId> next;
};

// Whether RepairBlob would move a sound shard of the blob to one of `attract`. Wakes nothing.
Result<bool> IsMisplaced(Pool& pool, BlobId id, const std::set<DiskId>& attract);

// Rewrites a cold blob's damaged shards in place, or on a spare disk if that fails, and commits. Of
// a blob that cannot be read whole it saves what it can, and fails with kCorrupt if live bytes stay
// lost. A blob that is gone or sound is no error. Hold the group's gate.
//
// `verified` is the reader with which a scrub found the damage. Only that one knows of fragments
// that have a right checksum and yet disagree with their stripe.
Status RepairBlob(Pool& pool, const Visit& visit, BlobId id, const RepairOptions& options,
                  const Task& task, std::unique_ptr<ColdBlob> verified = nullptr);

}  // namespace archivefs
