// The catalog's backups on the data disks. Each group has a chain of its own, brought up to date
// whenever the group is written, so any one group is enough to recover from.
#pragma once

#include <map>

#include "pool/disks/disk_array.h"

namespace archivefs {

// Gives the group every important commit made before the call: the journal's records since its last
// backup, or a full copy where the journal has lost them or the chain has outgrown its copy.
Status BackUp(DiskArray& array, const LockedGroup& locked, const OpContext& op);

// Makes the group's next backup a full copy. The chain before it is kept to fall back on.
Status StartNewChain(MetaStore& meta, GroupId group);

struct ChainDamage {
  uint64_t backups = 0;                // That lack a shard or have a bad one.
  std::map<DiskId, uint64_t> by_disk;  // As far as it can be told.
};

// Reads and checks the group's current chain.
Result<ChainDamage> VerifyChain(DiskArray& array, const GroupLease& lease, const OpContext& op);

}  // namespace archivefs
