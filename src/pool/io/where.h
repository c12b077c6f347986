#pragma once

#include <string>
#include <vector>

#include "pool/disks/disk_array.h"

namespace archivefs {

// Where the bytes of a file or a tree are stored.
struct DataLocation {
  uint64_t files = 0;
  uint64_t logged_bytes = 0;  // Not yet under parity.
  uint64_t cached_bytes = 0;  // Under parity, and in the cache too.
  uint64_t cold_bytes = 0;    // Only on the data disks.
  std::vector<GroupId> groups;
  std::vector<std::string> disks;  // The disks that hold a shard of the data.
  std::vector<std::string> wakes;  // The disks that reading all of the data now would start.
};

// Locates a file, or a directory with all that is in it. Touches no data disk.
Result<DataLocation> Where(DiskArray& array, BlobStore& store, InodeId top, const OpContext& op);

}  // namespace archivefs
