// Evens out the tiers of a tiered pool.
#pragma once

#include <optional>

#include "pool/maintenance/repair.h"

namespace archivefs {

// Moves each shard of the group that hashes to another disk of its tier than the one that has it;
// with `only`, just those that hash to that disk. Wakes the group if there are any. What it has
// done stays done. Returns the bytes of the blobs that it touched. Does nothing in the capacity
// layout.
Result<uint64_t> Rebalance(DiskArray& array, BlobRepairer& repairer, GroupId group,
                           const OpContext& op, std::optional<DiskId> only = {});

}  // namespace archivefs
