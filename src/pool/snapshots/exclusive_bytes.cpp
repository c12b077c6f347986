#include "pool/snapshots/exclusive_bytes.h"

#include <algorithm>

#include "meta/tree/history_reader.h"
#include "pool/txn/extent_jobs.h"

namespace archivefs {
namespace {

constexpr size_t kRowsPerMeasurement = 1024;
constexpr int kMaxMeasurementPasses = 3;

using BytesByEpoch = std::map<uint64_t, uint64_t>;

// The parts of one blob that the extents of the history point to, by who sees those extents.
struct ViewedRanges {
  std::map<uint64_t, RangeSet> by_one;  // By the epoch of the only snapshot that does.
  RangeSet by_several;
};

Result<ViewedRanges> FindViewedRanges(MetaStore& meta, BlobId blob, const OpContext& op) {
  ViewedRanges viewed;
  for (ExtentRow after{.extent = {.blob = blob}};;) {
    TRY(op.CheckCancelled());
    const MetaStore::ReadTxn catalog = meta.Lock();
    const std::set<uint64_t>& named = catalog->snapshots.epochs(SnapshotKind::kNamed);
    const auto rows = TRY(
        catalog->extents.by_blob().RowsAfter(ExtentPlace::kHistory, after, kRowsPerMeasurement));
    for (const ExtentRow& row : rows) {
      const auto first = named.lower_bound(row.born);
      const auto end = named.lower_bound(row.died);
      if (first == end) continue;
      (std::next(first) == end ? viewed.by_one[*first] : viewed.by_several)
          .Add(row.extent.in_blob());
    }
    if (rows.size() < kRowsPerMeasurement) return viewed;
    after = rows.back();
  }
}

// The offsets that are in two or more of the sets.
RangeSet OverlapsAmong(const std::map<uint64_t, RangeSet>& sets) {
  std::vector<Range> ranges;
  for (const auto& [epoch, set] : sets) ranges.insert(ranges.end(), set.begin(), set.end());
  std::ranges::sort(ranges, {}, &Range::offset);
  RangeSet overlaps;
  uint64_t reached = 0;
  for (const Range& range : ranges) {
    overlaps.Add({range.offset, SaturatingSub(std::min(reached, range.end()), range.offset)});
    reached = std::max(reached, range.end());
  }
  return overlaps;
}

// Adds a blob's bytes to `exclusive`, and returns its Blob::retained.
Result<uint64_t> MeasureBlob(MetaStore& meta, BlobId id, const OpContext& op,
                             BytesByEpoch& exclusive) {
  const std::optional<Blob> blob = TRY(meta.Lock()->blobs.Find(id));
  if (!blob) return 0;
  ViewedRanges viewed = TRY(FindViewedRanges(meta, id, op));
  RangeSet& common = viewed.by_several;
  if (blob->shared && !viewed.by_one.empty()) {
    common.Add(OverlapsAmong(viewed.by_one));
    common.Add(TRY(RangesInTable(meta, ExtentPlace::kTree, id)));
  }
  for (const auto& [epoch, ranges] : viewed.by_one) {
    if (const uint64_t bytes = ranges.Without(common).bytes()) exclusive[epoch] += bytes;
  }
  return blob->retained;
}

// Returns whether the blobs that it met add up to all retained bytes. If they do not, files have
// changed meanwhile, or a compaction has moved extents and they were counted twice.
Result<bool> MeasureAllBlobs(MetaStore& meta, const OpContext& op, BytesByEpoch& exclusive) {
  // This fails only in a pool that has become read-only, whose snapshots must still be listed.
  std::ignore = meta.LockForBookkeeping()->blobs.Flush();
  const uint64_t total = meta.Lock()->blobs.retained_bytes();
  uint64_t done = 0;
  for (BlobId after{};;) {
    const auto blobs = TRY(meta.Lock()->history().RetainedBlobs(after, kRowsPerMeasurement));
    if (blobs.empty()) return done == meta.Lock()->blobs.retained_bytes();
    for (const BlobId blob : blobs) {
      done += TRY(MeasureBlob(meta, blob, op, exclusive));
      op.ReportProgress("measuring", done, total);
    }
    after = blobs.back();
  }
}

}  // namespace

Result<BytesByEpoch> MeasureExclusiveBytes(MetaStore& meta, const OpContext& op) {
  for (int pass = 1;; ++pass) {
    BytesByEpoch exclusive;
    if (TRY(MeasureAllBlobs(meta, op, exclusive)) || pass == kMaxMeasurementPasses)
      return exclusive;
  }
}

}  // namespace archivefs
