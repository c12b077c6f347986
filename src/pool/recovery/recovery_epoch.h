// Setting a catalog that has gone back in time on a new course.
//
// Commits are numbered in eras, and each recovery starts one. A commit made after a recovery
// therefore outranks all from before it, even those on disks that were away at the time.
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

// What a recovery restored, if nothing that matters has changed since. Else the last commit.
Result<CommitPoint> LastChange(const Catalog& catalog);

// By group: the latest commit in any backup that was made without this catalog's knowledge.
std::map<GroupId, uint64_t> UnknownBackups(const Catalog& catalog, const DiskScan& scan);

struct RecoveryEpochStart {
  uint64_t past_sequence = 0;  // The highest known from elsewhere than the disks.
  uint64_t past_blob = 0;
  BackupChain proven;  // The chain that has just been read; it has no names if none was.
  Timestamp now;
};

// Skips past every number that may have been used, stops the catalog from deleting what it does not
// know, and calls for a full backup on each group. The caller commits, once.
Status BeginRecoveryEpoch(Catalog& catalog, const DiskScan& scan, const RecoveryEpochStart& start);

}  // namespace archivefs
