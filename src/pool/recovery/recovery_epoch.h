// Prepares a catalog that recovery has taken back to an earlier commit, so that it can be used
// again.
//
// The high bits of a commit's number are its *recovery epoch*, and each recovery starts a new
// epoch. A commit made after a recovery therefore has a higher number than every commit from before
// it, even those on disks that were absent at the time.
#pragma once

#include <cstdint>
#include <map>

#include "meta/catalog.h"
#include "pool/recovery/chain_restore.h"
#include "pool/recovery/disk_scan.h"

namespace archivefs {

constexpr uint64_t RecoveryEpochOf(uint64_t sequence) { return sequence >> 40; }

struct CommitPoint {
  uint64_t sequence = 0;
  int64_t time = 0;
};

// Returns the commit that the last recovery restored, if no commit since then needs a backup.
// Otherwise returns the catalog's last commit.
Result<CommitPoint> LastChange(const Catalog& catalog);

// Returns, for each group that has backups which this catalog does not know of, the latest commit
// in those backups.
std::map<GroupId, uint64_t> UnknownBackups(const Catalog& catalog, const DiskScan& scan);

struct RecoveryEpochStart {
  // The highest commit number and blob id that were seen in the cache directories.
  uint64_t highest_sequence = 0;
  uint64_t highest_blob_id = 0;
  BackupChain restored_chain;  // The chain that has just been read; it has no names if none was.
  Timestamp now;
};

// Moves the catalog's commit, blob and backup numbers past any that may have been used. Drops the
// records of unfinished attempts, whose shards a later catalog may have adopted, and makes each
// group's next backup a full copy. The caller must commit exactly once, because LastChange expects
// this to be the epoch's first commit.
Status BeginRecoveryEpoch(Catalog& catalog, const DiskScan& scan, const RecoveryEpochStart& start);

}  // namespace archivefs
