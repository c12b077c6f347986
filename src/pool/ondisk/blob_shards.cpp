#include "pool/ondisk/blob_shards.h"

namespace archivefs {

ShardSet ShardSetOf(const PoolId& pool, const Blob& blob) {
  return {pool,      BlobKind::kData, blob.id,     blob.attempt,
          blob.data, blob.parity,     blob.length, blob.shard_version};
}

RangeSet BytesInShard(const Blob& blob, uint32_t index) {
  const ShardSet set = ShardSetOf({}, blob);
  RangeSet bytes;
  for (uint64_t stripe = 0; index < set.data && stripe < set.stripes(); ++stripe) {
    bytes.Add(set.FragmentInBlob(stripe, index));
  }
  return bytes;
}

}  // namespace archivefs
