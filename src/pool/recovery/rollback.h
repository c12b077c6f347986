// Takes a restored catalog back to its recovery point, and saves what it can of the newer files.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "meta/catalog.h"

namespace archivefs {

// A file as it was in the catalog's last commit, with the extents that can still be read.
struct NewerFile {
  std::string path;
  Inode inode;
  std::vector<Extent> extents;
  std::vector<std::pair<std::string, std::string>> xattrs;
  bool whole = true;
};

// The names of the snapshots that a rollback has changed, oldest first.
struct SnapshotChanges {
  std::vector<std::string> dropped;       // They were taken after the recovery point.
  std::vector<std::string> brought_back;  // They were deleted after it.
};

struct Rollback {
  Snapshot point;
  int64_t last_commit_time = 0;
  // The files that have got data since the recovery point, of which some can be read.
  std::vector<NewerFile> newer_files;
  SnapshotChanges snapshots;
};

// Rolls the catalog back if bytes that were written after its recovery point were lost with the
// log. Otherwise its last commit is as whole as the recovery point, and this returns nothing. The
// lost ranges of the logged blobs must be on record.
Result<std::optional<Rollback>> RollBackIfLogIsLost(Catalog& catalog);

// Makes the last commit of a restored catalog its recovery point, unless that commit refers to the
// log. A flush that finds all changes backed up already does not back its recovery point up, so
// without this a second loss of the caches could go back to before that flush.
Status MakeLastCommitRecoveryPoint(Catalog& catalog);

// What a rollback has saved.
struct Salvage {
  std::string directory;  // From the pool's root. Empty if nothing was saved.
  uint64_t whole_files = 0;
  uint64_t partial_files = 0;
};

// Puts the newer files below a new directory in the root, at their own paths. A file that lacks
// some bytes has holes in their place, and its name ends in ".partial". Call this before the next
// commit.
Result<Salvage> SalvageNewerFiles(Catalog& catalog, const Rollback& rollback, Timestamp now);

}  // namespace archivefs
