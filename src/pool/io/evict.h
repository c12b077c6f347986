#pragma once

#include <functional>

#include "pool/io/pin_manager.h"

namespace archivefs {

// Drops the cached copies of the cold data in a tree, and returns the bytes freed. The cache works
// in whole blobs, so neighbours of the files may go too. What is logged or pinned stays. Calls
// `evicted` for each regular file, unless `top` is the root.
Result<uint64_t> Evict(MetaStore& meta, BlobStore& store, PinManager& pins, InodeId top,
                       const OpContext& op, const std::function<void(InodeId)>& evicted);

}  // namespace archivefs
