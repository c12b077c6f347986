// The sizes and plain values that BlobStore shares with the classes behind it.
#pragma once

#include <cstdint>
#include <vector>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/range_set.h"

namespace archivefs {

inline constexpr uint64_t kMaxBlobSize = 256 * kMiB;

// The unit of checksums, and of presence in the read cache.
inline constexpr uint64_t kBlockSize = 32 * kKiB;

// Where a logged blob ends. The catalog commits this, so that a torn append past it does no harm.
struct LogTail {
  uint64_t length = 0;
  uint32_t checksum = 0;  // The checksum of the last block, which may be partial.
};

struct LoggedBlob {
  BlobId id{};
  LogTail tail;
  // The blob was not sealed, so its file may hold uncommitted appends past `tail`.
  bool was_open = false;
};

struct CacheUsage {
  uint64_t capacity = 0;
  uint64_t log = 0;        // Disk space of blobs that are not yet cold, and cannot be evicted.
  uint64_t cached = 0;     // Disk space of the read cache.
  uint64_t pinned = 0;     // The part of `cached` that is pinned.
  uint64_t abandoned = 0;  // The part of `log` that does not count against its limit.
};

struct LogDamage {
  RangeSet lost;  // No copy of these is sound.
  uint64_t repaired_blocks = 0;
};

}  // namespace archivefs
