#pragma once

#include <algorithm>
#include <cstdint>

#include "shard/format.h"

namespace archivefs {

// The memory for the stripes that are handled together. A writer has two batches, a reader one.
inline constexpr uint64_t kShardBatchBytes = 8 * kMiB;

// Returns at least 1, even if a single stripe is larger than kShardBatchBytes.
inline uint64_t StripesPerBatch(const ShardSet& set) {
  return std::max<uint64_t>(1, kShardBatchBytes / (set.shards() * kFragmentSize));
}

}  // namespace archivefs
