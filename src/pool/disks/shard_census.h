// Compares the files on a disk with what the catalog says is there.
#pragma once

#include <string>
#include <vector>

#include "pool/ondisk/shard_store.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

struct ShardCensus {
  std::vector<Shard> missing;  // The catalog has them on the disk, and the disk lacks them.
  // Shard files that the catalog lists neither as shards nor as garbage. While the group is not
  // locked, these may include shards that are being written.
  std::vector<ShardName> unknown;
  std::vector<std::string> foreign;  // Names that archivefs would not have written.
};

// Takes the MetaStore's lock a little at a time.
Result<ShardCensus> TakeShardCensus(MetaStore& meta, DiskId disk, const ShardStore& store);

}  // namespace archivefs
