#include "meta/extent_table.h"

#include "meta/sqlite/database.h"
#include "meta/tree/row_history.h"
#include "meta/tree/snapshot_view.h"
#include "meta/usage_tally.h"

namespace archivefs {
namespace {

// Punches and moves read this many rows at a time, and change them one by one.
constexpr size_t kExtentsPerQuery = 64;

}  // namespace

Result<std::vector<Extent>> ExtentTable::Within(InodeId inode, Range range, size_t limit) const {
  if (!IsInTree(inode)) return view_.ExtentsWithin(inode, range, limit);
  const RangeSet punched = TRY(punches_.Of(inode));
  std::vector<Extent> extents;
  for (const Range& part : RangeSet{range}.Without(punched)) {
    for (const ExtentRow& row : TRY(rows_.Overlapping(inode, part, limit - extents.size()))) {
      extents.push_back(row.extent.Clip(part));
    }
  }
  return extents;
}

Result<uint64_t> ExtentTable::LengthOfFirst(InodeId inode, Range range, size_t count) const {
  if (IsInTree(inode)) return rows_.LengthOfFirst(inode, range, count);
  const std::vector<Extent> extents = TRY(view_.ExtentsWithin(inode, range, count + 1));
  return extents.size() > count ? extents.back().start - range.offset : range.length;
}

Result<uint64_t> ExtentTable::Punch(InodeId inode, Range range) {
  return TRY(PunchUntilSpent(inode, range, nullptr)).stored;
}

Result<Punched> ExtentTable::PunchFront(InodeId inode, Range range) {
  const WorkBudget budget(db_);
  return PunchUntilSpent(inode, range, &budget);
}

Result<uint64_t> ExtentTable::BeginPunch(InodeId inode, Range range) {
  const Punched front = TRY(PunchFront(inode, range));
  TRY(punches_.Add(inode, {range.offset + front.length, range.length - front.length}));
  return front.stored;
}

// Without a budget this clears the whole range.
Result<Punched> ExtentTable::PunchUntilSpent(InodeId inode, Range range, const WorkBudget* budget) {
  UsageTally tally(blobs_, index_);
  Punched done;
  const auto must_stop = [&] { return budget != nullptr && done.length > 0 && budget->spent(); };
  while (done.length < range.length && !must_stop()) {
    const Range rest{range.offset + done.length, range.length - done.length};
    const std::vector<ExtentRow> rows = TRY(rows_.Overlapping(inode, rest, kExtentsPerQuery));
    auto row = rows.begin();
    for (; row != rows.end() && !must_stop(); ++row) {
      const Extent cut = row->extent.Clip(range);
      const ExtentRow old{cut, row->born, history_.Birth(),
                          history_.IsSeenByNamedSnapshot(row->born)};
      const bool is_seen = history_.IsSeenBySnapshot(row->born);
      TRY(rows_.CutOut(*row, cut));
      TRY(tally.Count(cut, ExtentUse::kTree, is_seen ? std::optional(old.use()) : std::nullopt));
      if (is_seen) TRY(rows_.Insert(old));
      done = {cut.end() - range.offset, done.stored + cut.length};
    }
    if (row == rows.end() && rows.size() < kExtentsPerQuery) done.length = range.length;
  }
  TRY(tally.Store());
  TRY(punches_.Subtract(inode, {range.offset, done.length}));
  return done;
}

Status ExtentTable::Add(const Extent& extent) {
  const ExtentRow added{extent, history_.Birth()};
  if (extent.start == 0) return rows_.Insert(added);
  std::optional<ExtentRow> last = TRY(rows_.LastStartingBefore(extent.inode, extent.start));
  // An extent that a snapshot sees must not grow.
  if (!last || history_.IsSeenBySnapshot(last->born)) return rows_.Insert(added);
  Extent& before = last->extent;
  const bool continues = before.end() == extent.start && before.blob == extent.blob &&
                         before.in_blob().end() == extent.blob_start;
  if (!continues) return rows_.Insert(added);
  before.length += extent.length;
  return rows_.Update(*last);
}

Status ExtentTable::Share(const Extent& extent) {
  ++shares_;
  TRY(MarkShared(extent.blob));
  UsageTally tally(blobs_, index_);
  TRY(tally.Count(extent, std::nullopt, ExtentUse::kTree));
  TRY(tally.Store());
  // Merging could extend a row that FindLiveRanges has passed over bytes that it has yet to reach.
  return rows_.Insert({extent, history_.Birth()});
}

Status ExtentTable::MarkShared(BlobId blob) {
  return blobs_.Modify(blob, [](Blob& row) { row.shared = true; });
}

// No position within a range is kept between batches. Each batch asks afresh which extents point
// into the range, and so finds those that were copied, cut or sent to the history meanwhile. A
// range that has no extents left can never gain one, because there is none to copy.
Result<bool> ExtentTable::ContinueMove(ExtentMove& move) {
  const WorkBudget budget(db_);
  if (const std::optional<Blob> source = TRY(blobs_.Find(move.source))) {
    if (source->shared) TRY(MarkShared(move.target));
    UsageTally tally(blobs_, index_);
    while (move.ranges_done < move.ranges.size() && !budget.spent()) {
      if (TRY(MoveRange(move, budget, tally))) {
        move.bytes_done += move.ranges[move.ranges_done++].length;
      }
    }
    TRY(tally.Store());
    if (move.ranges_done < move.ranges.size()) return true;
  }
  TRY(moves_.Remove(move));
  return false;
}

// Moves some of the extents in the move's current range, and returns whether that was all of them.
// The rows keep their epochs, because every snapshot that sees them still sees the same bytes.
Result<bool> ExtentTable::MoveRange(const ExtentMove& move, const WorkBudget& budget,
                                    UsageTally& tally) {
  const Range range = move.ranges[move.ranges_done];
  const std::vector<ExtentRow> rows = TRY(index_.Overlapping(move.source, range, kExtentsPerQuery));
  for (const ExtentRow& row : rows) {
    if (&row != rows.data() && budget.spent()) return false;
    const Extent part = row.extent.ClipInBlob(range);
    ExtentRow moved{part, row.born, row.died, row.retained};
    moved.extent.blob = move.target;
    moved.extent.blob_start =
        move.target_start + move.bytes_done + (part.blob_start - range.offset);
    TRY(tally.Count(moved.extent, std::nullopt, row.use()));
    if (part.length == row.extent.length) {
      TRY(rows_.Update(moved));
    } else {
      TRY(rows_.CutOut(row, part));
      TRY(rows_.Insert(moved));
    }
    TRY(tally.Count(part, row.use(), std::nullopt));
  }
  return rows.size() < kExtentsPerQuery;
}

Result<std::vector<Extent>> ExtentTable::BornAfter(uint64_t epoch) const {
  return db_.All<Extent>("SELECT * FROM extents WHERE born > ?", epoch);
}

Result<std::vector<Extent>> ExtentTable::RetainedBornAfter(uint64_t epoch) const {
  return db_.All<Extent>(
      "SELECT inode, start, length, blob, blob_start FROM old_extents"
      " WHERE died > ?1 AND born > ?1 AND retained",
      epoch);
}

Result<size_t> ExtentTable::Purge(std::span<const HistoryKey> keys, const WorkBudget& budget) {
  UsageTally tally(blobs_, index_);
  size_t purged = 0;
  for (; purged < keys.size() && (purged == 0 || !budget.spent()); ++purged) {
    const HistoryKey& key = keys[purged];
    const ExtentRow row = TRY(rows_.InHistory(key.died, InodeId{key.first}, key.second));
    TRY(rows_.Delete(row));
    TRY(tally.Count(row.extent, row.use(), std::nullopt));
    ++purges_;
  }
  TRY(tally.Store());
  return purged;
}

Result<size_t> ExtentTable::StopRetaining(std::span<const HistoryKey> keys,
                                          const WorkBudget& budget) {
  UsageTally tally(blobs_, index_);
  size_t done = 0;
  for (; done < keys.size() && (done == 0 || !budget.spent()); ++done) {
    const HistoryKey& key = keys[done];
    ExtentRow row = TRY(rows_.InHistory(key.died, InodeId{key.first}, key.second));
    if (!std::exchange(row.retained, false)) continue;
    // The tally measures what the other rows use, and must not find this one.
    TRY(rows_.Delete(row));
    TRY(tally.Count(row.extent, ExtentUse::kRetained, ExtentUse::kHeld));
    TRY(rows_.Insert(row));
  }
  TRY(tally.Store());
  return done;
}

Status ExtentTable::RollBack(uint64_t epoch) {
  // The rows that change their use are those of the deleted snapshots that have come back.
  const std::vector<BlobId> affected =
      TRY(db_.All<BlobId>("SELECT blob FROM extents WHERE born > ?1 UNION SELECT blob FROM "
                          "old_extents e WHERE died > ?1"
                          " OR NOT retained AND EXISTS (SELECT 1 FROM snapshots WHERE kind = 3 AND "
                          "epoch >= e.born AND epoch < e.died)",
                          epoch));
  TRY(history_.RollBack(TreeTable::kExtents, epoch));
  TRY(db_.Change(Backup::kRequired,
                 "UPDATE old_extents AS e SET retained = 1 WHERE NOT retained"
                 " AND EXISTS (SELECT 1 FROM snapshots WHERE kind = 3 AND epoch >= e.born AND "
                 "epoch < e.died)"));
  for (const BlobId id : affected) {
    if (!TRY(blobs_.Find(id))) continue;
    const BlobUsage usage = TRY(index_.UsageOf(id, kWholeFile));
    TRY(blobs_.Modify(id, [&](Blob& blob) {
      blob.live = usage.live;
      blob.held = usage.held;
      blob.retained = usage.retained;
    }));
  }
  return {};
}

}  // namespace archivefs
