// Encodes a blob and stores its shards. Destaging, compaction, backups and repair all use this.
#pragma once

#include <vector>

#include "base/byte_source.h"
#include "pool/disks/disk_array.h"
#include "shard/format.h"

namespace archivefs {

struct ShardTarget {
  uint32_t index = 0;
  DiskId disk{};
  ShardKey key;
  ShardStore::PutMode mode = ShardStore::PutMode::kNew;
};

// The disk space that each shard of a set takes.
uint64_t ShardSpace(const ShardSet& set);

// Fails only if `source` does or the operation is cancelled. Otherwise it returns, for each target,
// the checksum of a shard that is now durable, or an error. It records which disks have failed or
// are full.
Result<std::vector<Result<uint32_t>>> PutShards(DiskArray& array, const LockedGroup& group,
                                                const ShardSet& set,
                                                const std::vector<ShardTarget>& targets,
                                                const ByteSource& source, const OpContext& op);

}  // namespace archivefs
