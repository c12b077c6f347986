// Deletes the shard files that the catalog lists as garbage.
#pragma once

#include "pool/disks/disk_array.h"

namespace archivefs {

// Deletes the garbage on the leased disks, except what a catalog restored from the group's latest
// backup could still refer to. So it deletes the shards of failed attempts, and the shards that
// became garbage before that backup.
// Deletes nothing until the catalog has proved to be current (see DiskHealthTracker).
Status CollectGarbage(DiskArray& array, const LockedGroup& group, const OpContext& op);

// The garbage on those of a group's disks that can be written.
uint64_t CollectableBytes(const Catalog& catalog, GroupId group);

}  // namespace archivefs
