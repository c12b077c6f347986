// Gives back the space of deleted data.
#pragma once

#include "pool/pool.h"

namespace archivefs {

// Destages the log, rewrites every blob that has dead bytes, merges tiny ones and unlinks all
// garbage. Wakes only groups that have some. Returns the disk space freed.
Result<uint64_t> Compact(Pool& pool, const Task& task);

// Rewrites each blob whose shape is not the one that it would get today: after `data` or `parity`
// has changed, or disks have been added. Then rebalances the tiers, if there are any. Returns the
// bytes rewritten.
Result<uint64_t> Restripe(Pool& pool, const Task& task);

enum class Effort {
  kCheap,     // Only where a rewrite frees at least as much as it writes.
  kForRoom,   // The emptiest blobs, whatever they free.
  kThorough,  // All dead bytes, and any two tiny blobs.
};

// The next blobs of a group to rewrite as one. Empty if there are none.
Result<std::vector<Blob>> ChooseForCompaction(Pool& pool, GroupId group, Effort effort);

// Rewrites one such batch, and returns its live bytes; 0 if there was none. The old shards become
// garbage. Hold the group's gate.
Result<uint64_t> CompactOnce(Pool& pool, const Visit& visit, Effort effort, const Task& task);

}  // namespace archivefs
