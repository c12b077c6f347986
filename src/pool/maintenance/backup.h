// The catalog's backups on the data disks. Each group has a chain of its own, brought up to date
// whenever the group is written, so any one group is enough to recover from.
#pragma once

#include <map>
#include <set>

#include "pool/disks/disk_array.h"

namespace archivefs {

// Backs up to the group every commit made before the call that needs a backup. It writes the
// journal's records since the group's last backup. It writes a full copy instead if the journal no
// longer has those, or if SpaceAccounting::ShouldExtendChain says so. kNoSpace if neither fits.
Status BackUp(DiskArray& array, const LockedGroup& locked, const OpContext& op);

// Makes the group's next backup a full copy. The chain before it is kept to fall back on.
Status StartNewChain(MetaStore& meta, GroupId group);

struct ChainDamage {
  uint64_t backups = 0;                // Backups that lack a shard or have a bad one.
  std::map<DiskId, uint64_t> by_disk;  // The damage that can be traced to a disk.
  std::set<DiskId> timed_out;          // Disks that did not answer in time, which is not damage.
};

// Reads and checks the group's current chain.
Result<ChainDamage> VerifyChain(DiskArray& array, const GroupLease& lease, const OpContext& op);

}  // namespace archivefs
