// Brings chosen bytes into the cache, in disk order and with one wake for each group.
#pragma once

#include <span>

#include "pool/io/blob_fetcher.h"
#include "pool/io/pin_set.h"
#include "pool/txn/blob_ranges.h"

namespace archivefs {

struct RecallEstimate {
  uint64_t bytes = 0;       // All that was asked for, in whole fragments.
  uint64_t cold_bytes = 0;  // The part that has to come from the data disks.
  uint64_t wakes = 0;       // Groups that have to start.
  Duration time{};          // Estimated from [model] and spin_up_time.
  uint64_t space = 0;       // The cache space needed, beyond the log and what is pinned.
  uint64_t room = 0;        // What the cache can give.
};

// Touches no data disk.
Result<RecallEstimate> EstimateRecall(FetchContext& fetch, PinSet& pins, const BlobRanges& wanted);

// Reads `wanted` into the cache, and returns the estimate made at the start. Fails with kNoSpace,
// before any wake-up, if it cannot all be in the cache at once. If some bytes cannot be read, it
// recalls the rest and then fails.
Result<RecallEstimate> Recall(FetchContext& fetch, PinSet& pins, const BlobRanges& wanted,
                              const OpContext& op);

// Recalls the files at or below `tops`. It starts again if compaction moves their bytes meanwhile.
Result<RecallEstimate> RecallTrees(FetchContext& fetch, PinSet& pins, std::span<const InodeId> tops,
                                   const OpContext& op);

// Recalls what it can of `wanted` from groups that are awake. Wakes nothing.
void RecallFromAwakeGroups(FetchContext& fetch, const BlobRanges& wanted, const OpContext& op);

}  // namespace archivefs
