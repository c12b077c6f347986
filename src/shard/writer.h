#pragma once

#include <functional>
#include <span>
#include <vector>

#include "base/byte_source.h"
#include "base/env.h"
#include "base/executor.h"
#include "shard/format.h"

namespace archivefs {

// Erasure-codes a blob into `files`, which are empty and indexed by shard; a null one is left out,
// which is how a single shard is rebuilt. It streams, writes the files in parallel, and syncs them.
// Their directory entries are the caller's to sync.
//
// Fails only if `source` does, or with kTooNew if `set.version` is unknown. Otherwise gives, for
// each shard, its header's checksum or the error from its file. A file that fails does not stop the
// others. The same set and bytes always give the same shards.
//
// A shard that is left out still has its checksum given. `source` may be called on another thread.
Result<std::vector<Result<uint32_t>>> WriteShards(const ShardSet& set, std::span<File* const> files,
                                                  const ByteSource& source, Executor& executor);

}  // namespace archivefs
