// How much of the cache the log may take.
#pragma once

#include <cstdint>

#include "base/bytes.h"
#include "cache/blob_types.h"

namespace archivefs {

// The part of the capacity that neither the log nor pins may take.
constexpr uint64_t ReadCacheMinimum(uint64_t capacity) { return capacity / 8; }

// How much more disk space fits under the log's limit.
constexpr uint64_t LogRoom(const CacheUsage& usage) {
  const uint64_t limit =
      SaturatingSub(usage.capacity, usage.pinned + ReadCacheMinimum(usage.capacity));
  return SaturatingSub(limit, usage.log - usage.abandoned);
}

}  // namespace archivefs
