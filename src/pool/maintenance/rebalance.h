// Evens out the tiers of a tiered pool.
#pragma once

#include <optional>

#include "pool/maintenance/repair.h"

namespace archivefs {

// Within a tier, a hash of the blob's id chooses the disk for a shard. This moves each shard of the
// group that is not on its chosen disk, as happens when a disk is added. With `only`, it moves just
// the shards that belong on that disk. Wakes the group if there are any, and commits each move.
// Returns the total length of the blobs that it worked on. Does nothing in the capacity layout.
Result<uint64_t> Rebalance(DiskArray& array, BlobRepairer& repairer, GroupId group,
                           const OpContext& op, std::optional<DiskId> only = {});

}  // namespace archivefs
