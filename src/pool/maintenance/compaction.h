// One step of compaction, which gives back the space of deleted data by rewriting blobs.
#pragma once

#include <vector>

#include "pool/disks/disk_array.h"
#include "pool/maintenance/repack.h"

namespace archivefs {

enum class Effort {
  kCheap,     // Only where a rewrite frees at least as much as it writes.
  kForRoom,   // The emptiest blobs, whatever they free.
  kThorough,  // All dead bytes, and any two tiny blobs.
};

// Whether enough of a cold blob's disks were present, when last seen, to decode it.
Result<bool> IsWithinReach(const Catalog& catalog, const Blob& blob);

// The next blobs of a group to rewrite as one. Empty if there are none.
Result<std::vector<Blob>> ChooseForCompaction(DiskArray& array, GroupId group, Effort effort);

// Rewrites one such batch, and returns its live bytes, or 0 if there was no batch. The old shards
// become garbage.
Result<uint64_t> CompactOnce(DiskArray& array, Repacker& repacker, const LockedGroup& group,
                             Effort effort, const OpContext& op);

}  // namespace archivefs
