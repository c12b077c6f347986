// Deletes the shard files that the catalog lists as garbage.
#pragma once

#include "pool/disks/disk_array.h"

namespace archivefs {

// Deletes the garbage on the leased disks that no catalog which recovery could choose still needs.
// That is the shards of failed attempts, and those given up before the group's own latest backup.
Status CollectGarbage(DiskArray& array, const LockedGroup& group, const OpContext& op);

// The garbage on those of a group's disks that can be written.
uint64_t CollectableBytes(const Catalog& catalog, GroupId group);

}  // namespace archivefs
