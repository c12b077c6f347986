// Finds the blob ranges that hold the files of a tree, and how much of them is cached. Nothing here
// touches a data disk.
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

// How many bytes of a cold blob are cached, but are not in `ranges`.
uint64_t CachedOutsideRanges(BlobStore& store, const BlobRanges& ranges, BlobId blob);

// Drops the cached bytes of `blob` that are not in `ranges`, and returns how many they were. The
// cache evicts only whole blobs, so the wanted bytes are held in memory and put back. If they are
// too many for that, nothing is dropped.
uint64_t DropCachedOutsideRanges(BlobStore& store, const BlobRanges& ranges, BlobId blob);

}  // namespace archivefs
