// Brings a catalog's view of the disks into line with a DiskScan.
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
Result<DiskFindings> ReconcileDisks(Catalog& catalog, DiskScan& scan, int64_t now);

// Marks as damaged each shard that the catalog lists on a disk that was found, but whose file is
// gone. That happens if the catalog is from before a compaction. Records the bytes that are lost as
// a result, and returns the number of such shards.
Result<uint64_t> ReconcileShards(Catalog& catalog, const DiskScan& scan, const OpContext& op);

// Records the disks that are `asleep`, by slot, as in standby, and the state of all others as
// unknown.
Status RecordPowerStates(Catalog& catalog, const DiskScan& scan, const std::vector<bool>& asleep);

}  // namespace archivefs
