// Moves the log onto the data disks.
#pragma once

#include <optional>
#include <vector>

#include "pool/pool.h"

namespace archivefs {

// The logged blobs that have something left to destage, oldest first.
Result<std::vector<Blob>> WaitingBlobs(Catalog& catalog);

enum class DestageScope {
  kSealed,  // Full blobs only: the writers are still at it, and the tree goes on.
  kAll,     // Open blobs too, and the catalog's backup even if the log is empty.
};

// Destages what is in the log now, going from group to group as they fill or fail, and backs up the
// catalog to each group that it writes. Makes room by compaction where it has to. With `only`, it
// uses just that group, and only if it is awake. Returns the bytes destaged.
Result<uint64_t> Destage(Pool& pool, DestageScope scope, const Task& task,
                         std::optional<GroupId> only = {});

}  // namespace archivefs
