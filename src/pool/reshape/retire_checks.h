// What a retirement involves, and whether it can be done. Nothing here touches a data disk.
#pragma once

#include <optional>
#include <set>
#include <string>

#include "config/config.h"
#include "pool/reshape/blob_mover.h"

namespace archivefs {

// One disk that is to leave the pool, or all disks of a group.
struct Departure {
  GroupId group{};
  std::optional<DiskId> disk;  // Empty for the whole group.
  std::string name;            // "d3" or "group 1", for messages.

  std::set<DiskId> Disks(const Catalog& catalog) const;
};

// The blobs that must move, to wherever, before the disks can leave. That is all of the group's if
// the rest of it is too small for a stripe.
MoveRequest BlobsAffectedBy(const DiskArray& array, const Catalog& catalog,
                            const Departure& departure);

// How much of the data of a retiring disk the rest of its group, or of its tier, has no room for.
uint64_t OverflowOf(const DiskArray& array, const Catalog& catalog, const Disk& disk);

// Fails with kNoSpace unless the disks that stay can hold a stripe, all cold data and the log.
Status CheckRoomWithout(const DiskArray& array, const Catalog& catalog, const Departure& departure);

// Fails with kUnavailable if there are blobs to move, and none of them can be read. The message
// names the files and the snapshots that need them.
Status CheckCanMoveAny(DiskArray& array, BlobMover& mover, const Departure& departure);

// The text of `file` without the entries of the disks.
Result<std::string> ConfigWithout(Config file, MetaStore& meta, const Departure& departure);

}  // namespace archivefs
