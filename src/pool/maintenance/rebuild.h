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
  std::vector<std::string> problems;  // Why blobs are unfinished, without repeats.
  LostFiles lost;
  uint64_t copied_bytes = 0;  // The part of `rebuilt_bytes` that `disk replace` has copied.
};

// Repairs damaged shards, and moves those of replaced, retiring, failed and missing disks onto
// other disks of their group, the most endangered blobs first. Unless `only` is given, it wakes
// every group to check which disks are there. It leaves a disk alone that has been absent for less
// than `grace_period`. Goes on past errors. Each blob is committed separately, so an interrupted
// rebuild loses no work.
Result<RebuildReport> Rebuild(DiskArray& array, BlobRepairer& repairer, Duration grace_period,
                              const OpContext& op, std::optional<GroupId> only = {});

}  // namespace archivefs
