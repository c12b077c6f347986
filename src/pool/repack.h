#pragma once

#include <span>

#include "pool/pool.h"

namespace archivefs {

// Stores the live bytes of `sources` on the visit's group as one cold blob, and commits that. This
// is destaging, compaction and restriping alike. The sources are sealed blobs, or cold ones of that
// group. Hold the group's gate.
//
// A single logged blob with nothing dead goes as it is, and stays in the cache. Otherwise the bytes
// are packed into a new blob and the extents moved there, which frees the sources. Bytes that are
// lost stay behind, so that they remain an error. Returns the bytes stored. kCorrupt means that a
// source is at fault, and not the group.
Result<uint64_t> Repack(Pool& pool, const Visit& visit, std::span<const BlobId> sources,
                        Space::Dip deepest, const Task& task);

// The time in the unit of Blob::scrubbed.
int64_t ScrubClock(const Pool& pool);

}  // namespace archivefs
