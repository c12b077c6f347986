// Chooses the disks of a stripe within a group.
#pragma once

#include <set>
#include <vector>

#include "pool/disks/disk_array.h"

namespace archivefs {

struct Placement {
  uint32_t data = 0;
  uint32_t parity = 0;
  std::vector<DiskId> disks;  // By shard index.
};

// The present room on those of the leased disks that take shards and are not `excluded`.
std::vector<DiskRoom> WritableRooms(const SpaceAccounting& space, const Catalog& catalog,
                                    const GroupLease& lease, ReserveLevel level,
                                    const std::set<DiskId>& excluded = {});

// Chooses the shape and the disks for a blob. Uses the reserves, down to `deepest`, only if no
// stripe of at least `min_data` data shards fits without them. Fails with kNoSpace if there is no
// room, and with kUnavailable if too few disks can be written.
Result<Placement> Place(DiskArray& array, const GroupLease& lease, BlobId blob, uint64_t length,
                        ReserveLevel deepest, const std::set<DiskId>& excluded,
                        uint32_t min_data = 1);

}  // namespace archivefs
