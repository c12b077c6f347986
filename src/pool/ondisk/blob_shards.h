// From a cold blob's record in the catalog to its shards.
#pragma once

#include "base/range_set.h"
#include "meta/blob_table.h"
#include "shard/format.h"

namespace archivefs {

// The geometry comes from the blob's record, never from today's configuration.
ShardSet ShardSetOf(const PoolId& pool, const Blob& blob);

// The bytes of the blob that a shard holds. A parity shard holds none. These are the bytes that are
// lost with the shard once parity can no longer rebuild it.
RangeSet BytesInShard(const Blob& blob, uint32_t index);

}  // namespace archivefs
