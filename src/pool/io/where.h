#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "pool/disks/disk_array.h"

namespace archivefs {

// How many data and parity shards a blob has.
struct BlobShape {
  uint32_t data = 0;
  uint32_t parity = 0;

  auto operator<=>(const BlobShape&) const = default;
};

// Where the bytes of a file or a tree are stored.
struct DataLocation {
  uint64_t files = 0;
  uint64_t logged_bytes = 0;  // Not yet under parity.
  uint64_t cached_bytes = 0;  // Under parity, and in the cache too.
  uint64_t cold_bytes = 0;    // Only on the data disks.
  std::vector<GroupId> groups;
  std::vector<std::string> disks;  // The disks that hold a shard of the data.
  std::vector<std::string> wakes;  // The disks that reading all of the data now would start.
  // The rest is about the bytes on the data disks, and is empty if there are none.
  std::map<BlobShape, uint64_t> bytes_by_shape;
  std::optional<uint32_t> failures_survivable;  // Of the most endangered blob.
  // All of the data has been verified or written since then. Also empty if the clock was wrong.
  std::optional<Timestamp> last_verified;
};

// Locates a file, or a directory with all that is in it. A file counts once, however many names it
// has there, and so do bytes that several snapshots share. Touches no data disk.
Result<DataLocation> Where(DiskArray& array, BlobStore& store, InodeId top, const OpContext& op);

}  // namespace archivefs
