#pragma once

#include <algorithm>
#include <cstdint>

#include "shard/format.h"

namespace archivefs {

// The memory for the stripes that are handled together. A writer has two batches, a reader one.
inline constexpr uint64_t kShardBatchBytes = 8 * kMiB;

// At least one, however wide the stripe.
inline uint64_t StripesPerBatch(const ShardSet& set) {
  return std::max<uint64_t>(1, kShardBatchBytes / (set.shards() * kFragmentSize));
}

}  // namespace archivefs
