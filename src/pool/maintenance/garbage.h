// Deletes the shard files that the catalog lists as garbage.
#pragma once

#include "pool/disks/disk_array.h"

namespace archivefs {

// Deletes the garbage on the leased disks, except what a catalog restored from the group's latest
// backup could still refer to. So it deletes the shards of failed attempts, and the shards that
// became garbage before that backup.
// Deletes nothing until the catalog has proved to be current (see DiskHealthTracker).
Status CollectGarbage(DiskArray& array, const LockedGroup& group, const OpContext& op);

// Like CollectGarbage, but goes by the latest backup on any group, which is the one that recovery
// uses. This is for a group that has no room for a backup of its own. Until it gets one, its disks
// alone restore a catalog that lists some files whose shards are gone.
Status CollectGarbageByLatestBackup(DiskArray& array, const LockedGroup& group,
                                    const OpContext& op);

// Whether the group has garbage, all of which became garbage after the latest backup on any group.
Result<bool> GarbageAwaitsBackup(const Catalog& catalog, GroupId group);

// The garbage on those of a group's disks that can be written.
uint64_t CollectableBytes(const Catalog& catalog, GroupId group);

}  // namespace archivefs
