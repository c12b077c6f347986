// Derives the layout of a cold blob's shards from its record in the catalog.
#pragma once

#include "base/range_set.h"
#include "meta/blob_table.h"
#include "shard/format.h"

namespace archivefs {

// The geometry comes from the blob's record, never from the current configuration.
ShardSet ShardSetOf(const PoolId& pool, const Blob& blob);

// The bytes of the blob that a shard holds. A parity shard holds none. These are the bytes that are
// lost with the shard once parity can no longer rebuild it.
RangeSet BytesInShard(const Blob& blob, uint32_t index);

}  // namespace archivefs
