// Gives blobs their full parity back.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "pool/disks/losses.h"
#include "pool/maintenance/repair.h"

namespace archivefs {

struct RebuildReport {
  uint64_t rebuilt_blobs = 0;
  uint64_t rebuilt_bytes = 0;
  uint64_t unfinished_blobs = 0;
  std::vector<std::string> problems;  // Why, without repeats.
  LostFiles lost;
};

// Repairs damaged shards, and moves those of replaced, retiring, failed and missing disks onto
// other disks of their group, the most endangered blobs first. It first looks whether the disks are
// back, and leaves a disk alone that has been away for less than `patience`. Goes on past errors.
// What it has done stays done, so it resumes after a kill.
Result<RebuildReport> Rebuild(DiskArray& array, BlobRepairer& repairer, Duration patience,
                              const OpContext& op, std::optional<GroupId> only = {});

}  // namespace archivefs
