#pragma once

#include "pool/maintenance/destage.h"
#include "pool/maintenance/repack.h"

namespace archivefs {

// Destages the log, rewrites every blob that has dead bytes, merges tiny blobs and deletes all
// garbage. Wakes only the groups that have any of those. Returns the disk space freed.
Result<uint64_t> CompactAll(DiskArray& array, Destager& destager, Repacker& repacker,
                            const OpContext& op);

}  // namespace archivefs
