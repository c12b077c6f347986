// Brings a catalog's view of the disks into line with a survey.
#pragma once

#include <string>
#include <vector>

#include "meta/catalog.h"
#include "pool/recovery/disk_scan.h"

namespace archivefs {

struct DiskFindings {
  std::vector<std::string> missing;  // By name.
  std::vector<std::string> warnings;
};

// Sets each disk's path, condition and backup space.
Result<DiskFindings> ReconcileDisks(Catalog& catalog, const DiskScan& scan, int64_t now);

// Marks the shards that are gone from disks that are there, as happens to a catalog that has gone
// back past a compaction, and notes the bytes that are lost with them. Returns how many there are.
Result<uint64_t> ReconcileShards(Catalog& catalog, const DiskScan& scan, const OpContext& op);

// `asleep` is by slot. The state of any other disk becomes unknown.
Status RecordPowerStates(Catalog& catalog, const DiskScan& scan, const std::vector<bool>& asleep);

}  // namespace archivefs
