// Operations on a file's contents that need only its extents. They read no data and wake no disk.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#include "pool/txn/meta_store.h"

namespace archivefs {

// Refuses anything but a regular file, and gives EFBIG for a range past the largest offset.
Status CheckFileRange(const Inode& inode, Range range);

// The first stored byte, or the first byte of a hole, from `offset` on. The end of the file counts
// as a hole. ENXIO if there is none.
Result<uint64_t> SeekData(MetaStore& meta, InodeId file, uint64_t offset);
Result<uint64_t> SeekHole(MetaStore& meta, InodeId file, uint64_t offset);

// How much more file data the pool can take. It is called under the lock.
using FreeBytes = std::function<uint64_t(const Catalog&)>;

// Implements fallocate. Gives ENOSPC if the pool could not take the range's holes now, but sets
// nothing aside. The file grows to cover the range, unless `keep_size`.
Status AllocateRange(MetaStore& meta, const FreeBytes& free_bytes, InodeId file, Range range,
                     bool keep_size);

// Makes a hole. The file grows to cover the range, unless `keep_size`. Like a truncation, this
// takes effect at one instant, and then frees the extents in batches before it returns.
Status ZeroRange(MetaStore& meta, InodeId file, Range range, bool keep_size);

// The most extents that one CopyRange copies.
inline constexpr size_t kExtentsPerCopy = 512;

// Makes `to`, from `to_offset` on, share the extents and holes of a range of `from`. Returns the
// length copied. That is short at the end of `from`, after kExtentsPerCopy, and after one batch of
// the extents of `to` has been replaced. EINVAL for ranges of one file that overlap.
Result<uint64_t> CopyRange(MetaStore& meta, InodeId from, Range range, InodeId to,
                           uint64_t to_offset);

}  // namespace archivefs
