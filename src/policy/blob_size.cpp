#include "policy/blob_size.h"

#include <algorithm>

#include "base/bytes.h"
#include "cache/blob_store.h"
#include "shard/format.h"

namespace archivefs {
namespace {

constexpr uint64_t kMinBlobSize = 512 * kKiB;
constexpr uint64_t kBlobsInCache = 8;

}  // namespace

BlobSize ChooseBlobSize(const PoolConfig& pool, uint64_t cache_size,
                        std::vector<uint64_t> disk_sizes, uint64_t smallest_group) {
  const auto width = std::clamp<uint64_t>(SaturatingSub(smallest_group, pool.parity), 1, pool.data);
  std::ranges::sort(disk_sizes);
  // One disk that is nearly full of other programs' files must not make every blob tiny.
  const uint64_t small_disk = std::max(disk_sizes.front(), disk_sizes[disk_sizes.size() / 2] / 4);
  const uint64_t fitting = std::min(cache_size / kBlobsInCache, small_disk / kShardsOnDisk * width);
  const uint64_t bytes = std::clamp(fitting, kMinBlobSize, kMaxBlobSize);
  const uint64_t stripe = width * kFragmentSize;
  return {RoundDown(bytes, bytes >= stripe ? stripe : kFragmentSize), width};
}

}  // namespace archivefs
