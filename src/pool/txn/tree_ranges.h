// The stored bytes of trees, and their standing in the cache. Touches no data disk.
#pragma once

#include <map>
#include <span>

#include "pool/runtime/op_context.h"
#include "pool/txn/blob_ranges.h"

namespace archivefs {

// Adds every file at or below `tops` to `ranges`. A top that has been deleted adds nothing.
Status CollectTreeRanges(MetaStore& meta, std::span<const InodeId> tops, const OpContext& op,
                         BlobRanges& ranges);

// The uncached bytes of `ranges`, for each group that has some.
std::map<GroupId, uint64_t> MissingByGroup(BlobStore& store, const BlobRanges& ranges);

// The cache space that a part takes once it is all there, checksums included.
uint64_t CacheSpaceFor(const BlobRanges::Part& part);

// How much of a cold blob is cached beside its part of `ranges`.
uint64_t CachedBeside(BlobStore& store, const BlobRanges& ranges, BlobId blob);

// The cache keeps or drops a blob whole. This drops those other bytes, unless the part is too large
// to hold in memory meanwhile. Returns how many it dropped.
uint64_t DropCachedBeside(BlobStore& store, const BlobRanges& ranges, BlobId blob);

}  // namespace archivefs
