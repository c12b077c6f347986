// How large blobs grow. A pure function, which the daemon and the simulator both call.
#pragma once

#include <cstdint>
#include <vector>

#include "config/config.h"

namespace archivefs {

// A blob is small enough for a small disk to hold this many shards.
inline constexpr uint64_t kShardsOnDisk = 128;

struct BlobSize {
  uint64_t bytes = 0;        // The most that a blob holds.
  uint64_t data_shards = 1;  // The number of data shards in a stripe of the smallest group.
};

// Returns kMaxBlobSize, or less for a small cache or small disks, rounded down to whole stripes.
// `disk_sizes` has the bytes that the pool may use on each disk, and must not be empty.
// `smallest_group` is a number of disks.
BlobSize ChooseBlobSize(const PoolConfig& pool, uint64_t cache_size,
                        std::vector<uint64_t> disk_sizes, uint64_t smallest_group);

}  // namespace archivefs
