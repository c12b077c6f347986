// Reclaims the shard files that nothing refers to. They are left when the cache is lost during a
// destage, and when a disk is put back from an old image.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "pool/disks/disk_array.h"

namespace archivefs {

struct UnknownFiles {
  uint64_t shards = 0;  // Shard files that the catalog did not know.
  uint64_t bytes = 0;
  uint64_t reclaimed = 0;          // How many of them have been listed as garbage.
  std::vector<std::string> notes;  // A sentence for each finding, with the reason for what is kept.
};

// Compares each leased disk's directories with the catalog. Lists the unknown shards that are of no
// possible use as garbage, which is deleted under the usual rules. Never touches a file that
// archivefs would not have written. Returns the blobs that lack a shard file.
Result<std::set<BlobId>> CompareDirectories(DiskArray& array, const LockedGroup& group,
                                            UnknownFiles& found);

}  // namespace archivefs
