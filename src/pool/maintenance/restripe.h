#pragma once

#include "pool/maintenance/destage.h"
#include "pool/maintenance/repack.h"
#include "pool/maintenance/repair.h"

namespace archivefs {

// Rewrites each blob whose stripe is not the one that it would get today, as after `data` or
// `parity` has changed or disks have been added. Then evens out each group that still has narrow
// stripes or stranded room, and rebalances the tiers, if there are any. Returns the bytes
// rewritten.
Result<uint64_t> Restripe(DiskArray& array, Destager& destager, Repacker& repacker,
                          BlobRepairer& repairer, const OpContext& op);

}  // namespace archivefs
