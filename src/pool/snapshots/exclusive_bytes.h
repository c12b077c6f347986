// How much space each snapshot has to itself.
#pragma once

#include <map>

#include "pool/runtime/op_context.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// The bytes of file data that deleting only one named snapshot would set free, by the epoch of the
// snapshot. Snapshots without any are left out. Bytes that the tree or another snapshot has too, in
// any file, do not count.
//
// It reads the extents of the blobs that have retained bytes, in batches, and so takes no longer
// for many snapshots than for a few. The result is exact unless files keep changing meanwhile.
// Touches no data disk.
Result<std::map<uint64_t, uint64_t>> MeasureExclusiveBytes(MetaStore& meta, const OpContext& op);

}  // namespace archivefs
