// Reclaims the shard files that nothing refers to. They are left when the cache is lost during a
// destage, and when a disk is put back from an old image.
#pragma once

#include <map>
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

struct DirectoryComparison {
  std::set<BlobId> incomplete;       // The blobs that lack a shard file.
  std::map<DiskId, Error> unlisted;  // The disks that could not be listed, and were left out.
};

// Compares each leased disk's directories with the catalog. Lists the unknown shards that are of no
// possible use as garbage, which is deleted under the usual rules. Never touches a file that
// archivefs would not have written.
Result<DirectoryComparison> CompareDirectories(DiskArray& array, const LockedGroup& group,
                                               UnknownFiles& found);

}  // namespace archivefs
