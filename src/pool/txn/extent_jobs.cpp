#include "pool/txn/extent_jobs.h"

#include <optional>
#include <utility>
#include <vector>

namespace archivefs {
namespace {

constexpr size_t kRangesPerBatch = 4096;

}  // namespace

Result<RangeSet> RangesInTable(MetaStore& meta, ExtentPlace place, BlobId blob) {
  RangeSet ranges;
  for (StoredRange after;;) {
    const std::vector<StoredRange> batch =
        TRY(meta.Lock()->extents.by_blob().RangesAfter(place, blob, after, kRangesPerBatch));
    for (const Range& range : batch) ranges.Add(range);
    if (batch.size() < kRangesPerBatch) return ranges;
    after = batch.back();
  }
}

// An extent that is made between two batches is a part of an older one. If it sorts before the
// place that the scan has reached, it lies within a range that the scan has seen. Extents go from
// the tree to the history, so the tree must be read first. Bytes go back only if they are shared
// from a snapshot whose history is then purged, and a scan during which both happened is repeated.
Result<RangeSet> FindLiveRanges(MetaStore& meta, const Blob& blob) {
  if (blob.live == blob.length) return RangeSet{{0, blob.length}};
  const auto counts = [&] {
    const MetaStore::ReadTxn catalog = meta.Lock();
    return std::pair(catalog->extents.shares(), catalog->extents.purges());
  };
  while (true) {
    const std::pair before = counts();
    RangeSet live = TRY(RangesInTable(meta, ExtentPlace::kTree, blob.id));
    live.Add(TRY(RangesInTable(meta, ExtentPlace::kHistory, blob.id)));
    const std::pair after = counts();
    if (before.first == after.first || before.second == after.second) return live;
  }
}

Result<bool> FinishPunches(MetaStore& meta, InodeId file) {
  if (TRY(meta.Lock()->extents.DeferredPunches(file)).empty()) return false;
  while (TRY(TRY(meta.LockForUpdate())->ContinuePunch(file))) {
  }
  return true;
}

Status FinishMove(MetaStore& meta, ExtentMove move) {
  while (TRY(TRY(meta.LockForUpdate())->extents.ContinueMove(move))) {
  }
  return {};
}

Status FinishInterruptedJobs(MetaStore& meta) {
  while (true) {
    const std::optional<InodeId> file = TRY(meta.Lock()->extents.AnyFileWithDeferredPunch());
    if (!file) break;
    TRY(FinishPunches(meta, *file));
  }
  std::vector<ExtentMove> moves = TRY(meta.Lock()->extents.UnfinishedMoves());
  for (ExtentMove& move : moves) TRY(FinishMove(meta, std::move(move)));
  return {};
}

}  // namespace archivefs
