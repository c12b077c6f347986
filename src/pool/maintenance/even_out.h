// Wins back the room that a group has lost while it was short of a disk.
#pragma once

#include "pool/maintenance/repack.h"
#include "pool/maintenance/repair.h"

namespace archivefs {

// What is written while a disk is away gets narrower stripes, and fills the other disks unevenly.
// So the group can be full although it has the room that was promised to the log. This widens such
// stripes, and moves shards from the fullest disks to the emptiest, until the group has room for
// `wanted` bytes of file data. It wakes the group only if there may be such work, and returns
// whether it has done any. The catalog must have proved to be current, as old shards are deleted.
// `on_progress` gets the length of each blob that is improved.
Result<bool> EvenOut(DiskArray& array, Repacker& repacker, BlobRepairer& repairer, GroupId group,
                     uint64_t wanted, const OpContext& op,
                     const std::function<void(uint64_t)>& on_progress);

// Proves the catalog current, and runs EvenOut until it finds nothing more to do. Returns the total
// length of the blobs that it has worked on.
Result<uint64_t> EvenOutFully(DiskArray& array, Repacker& repacker, BlobRepairer& repairer,
                              GroupId group, const OpContext& op);

// Runs EvenOutFully on each group in which more room is stranded than can be used, as happens when
// a disk joins or returns to a group that is nearly full. Wakes no other group, except for the
// proof.
Status EvenOutFullGroups(DiskArray& array, Repacker& repacker, BlobRepairer& repairer,
                         const OpContext& op);

}  // namespace archivefs
