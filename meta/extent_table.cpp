#include "meta/extent_table.h"

#include <algorithm>
#include <map>
#include <utility>

#include "meta/row_history.h"
#include "meta/sqlite/database.h"

namespace archivefs {
namespace {

// LiveRanges reads this many extents at a time, which bounds its memory.
constexpr size_t kExtentBatch = 4096;

struct StoredRange : Range {
  static auto Columns(auto& r) { return std::tie(r.offset, r.length); }
};

constexpr const char* kTreeRanges =
    "SELECT blob_start, length FROM extents WHERE blob = ? AND (blob_start, length) > (?, ?)"
    " ORDER BY blob_start, length LIMIT ?";
constexpr const char* kHistoryRanges =
    "SELECT blob_start, length FROM old_extents WHERE blob = ? AND (blob_start, length) > (?, ?)"
    " ORDER BY blob_start, length LIMIT ?";

}  // namespace

// A row of the tree, or of the history if `died` is not 0.
struct ExtentTable::Version {
  Extent extent;
  uint64_t born = 0;
  uint64_t died = 0;

  static auto Columns(auto& r) { return std::tie(r.extent, r.born, r.died); }
};

Extent Extent::Clip(Range range) const {
  const uint64_t from = std::max(start, range.offset);
  const uint64_t to = std::min(end(), range.end());
  return {inode, from, to - from, blob, blob_start + (from - start)};
}

Result<std::vector<Extent>> ExtentTable::Within(InodeId inode, Range range, size_t limit) const {
  if (range.length == 0) return {};
  std::vector<Extent> extents = TRY(db_.All<Extent>(
      "SELECT * FROM extents WHERE inode = ?1 AND start < ?3 AND start + length > ?2 AND start >="
      " coalesce((SELECT max(start) FROM extents WHERE inode = ?1 AND start <= ?2), 0)"
      " ORDER BY start LIMIT ?4",
      inode, range.offset, range.end(), limit));
  for (Extent& extent : extents) extent = extent.Clip(range);
  return extents;
}

Result<Range> ExtentTable::LastPart(InodeId inode, Range range, size_t count) const {
  const std::optional<uint64_t> start =
      TRY(db_.Find<uint64_t>("SELECT start FROM extents WHERE inode = ? AND start > ? AND start < ?"
                             " ORDER BY start DESC LIMIT 1 OFFSET ?",
                             inode, range.offset, range.end(), count - 1));
  return start ? Range{*start, range.end() - *start} : range;
}

Result<uint64_t> ExtentTable::Punch(InodeId inode, Range range) {
  struct Cut {
    uint64_t freed = 0;
    uint64_t held = 0;
  };
  std::map<BlobId, Cut> cuts;
  uint64_t total = 0;
  while (range.length > 0) {
    const std::optional<Version> last = TRY(LastStartingBefore(inode, range.end()));
    if (!last || last->extent.end() <= range.offset) break;
    const Extent& extent = last->extent;
    TRY(extent.start < range.offset ? SetLength(*last, range.offset - extent.start)
                                    : Delete(*last));
    if (extent.end() > range.end()) {
      TRY(Insert({extent.Clip({range.end(), extent.end() - range.end()}), last->born}));
    }
    const Version cut{extent.Clip(range), last->born, history_.Birth()};
    const bool is_held = history_.IsSeenBySnapshot(cut.born);
    if (is_held) TRY(Insert(cut));
    (is_held ? cuts[extent.blob].held : cuts[extent.blob].freed) += cut.extent.length;
    total += cut.extent.length;
    range.length = SaturatingSub(extent.start, range.offset);
  }
  for (const auto& entry : cuts) {
    TRY(Account(entry.first, [&](Blob& blob) {
      blob.live -= entry.second.freed;
      blob.held += entry.second.held;
    }));
  }
  return total;
}

Status ExtentTable::Add(const Extent& extent) {
  const Version added{extent, history_.Birth()};
  if (extent.start == 0) return Insert(added);
  const std::optional<Version> last = TRY(LastStartingBefore(extent.inode, extent.start));
  // An extent that a snapshot sees must not grow.
  if (!last || history_.IsSeenBySnapshot(last->born)) return Insert(added);
  const Extent& before = last->extent;
  const bool continues = before.end() == extent.start && before.blob == extent.blob &&
                         before.in_blob().end() == extent.blob_start;
  return continues ? SetLength(*last, before.length + extent.length) : Insert(added);
}

Status ExtentTable::Share(const Extent& extent) {
  TRY(blobs_.Modify(extent.blob, [](Blob& blob) { blob.shared = true; }));
  return Add(extent);
}

Result<std::vector<Extent>> ExtentTable::InBlob(BlobId blob, Range range) const {
  return db_.All<Extent>(
      "SELECT * FROM extents WHERE blob = ? AND blob_start < ? AND blob_start + length > ?"
      " ORDER BY blob_start",
      blob, range.end(), range.offset);
}

Result<std::vector<Extent>> ExtentTable::NextInBlob(const Extent& after, size_t limit) const {
  return db_.All<Extent>(
      "SELECT inode, start, length, blob, blob_start FROM extents INDEXED BY extents_by_blob"
      " WHERE blob = ?4 AND (blob_start, length, inode, start) > (?5, ?3, ?1, ?2)"
      " ORDER BY blob_start, length, inode, start LIMIT ?6",
      after, limit);
}

Result<RangeSet> ExtentTable::LiveRanges(BlobId blob) const {
  RangeSet live = TRY(RangesIn(kTreeRanges, blob));
  live.Add(TRY(RangesIn(kHistoryRanges, blob)));
  return live;
}

Result<RangeSet> ExtentTable::RangesIn(const char* sql, BlobId blob) const {
  RangeSet ranges;
  StoredRange after;
  while (true) {
    const auto batch = TRY(db_.All<StoredRange>(sql, blob, after, kExtentBatch));
    for (const Range& range : batch) ranges.Add(range);
    if (batch.size() < kExtentBatch) return ranges;
    after = batch.back();
  }
}

Status ExtentTable::SplitAt(BlobId blob, uint64_t offset) {
  const std::vector<Version> across = TRY(db_.All<Version>(
      "SELECT inode, start, length, blob, blob_start, born, 0 FROM extents"
      " WHERE blob = ?1 AND blob_start < ?2 AND blob_start + length > ?2"
      " UNION ALL SELECT inode, start, length, blob, blob_start, born, died FROM old_extents"
      " WHERE blob = ?1 AND blob_start < ?2 AND blob_start + length > ?2",
      blob, offset));
  for (const Version& version : across) {
    const Extent& extent = version.extent;
    const uint64_t head = offset - extent.blob_start;
    TRY(SetLength(version, head));
    TRY(Insert(
        {extent.Clip({extent.start + head, extent.length - head}), version.born, version.died}));
  }
  return {};
}

// The rows keep their epochs, because every snapshot that sees them still sees the same bytes.
Status ExtentTable::Move(BlobId from, const RangeSet& ranges, BlobId to, uint64_t to_start) {
  for (const Range& range : ranges) {
    for (const char* sql :
         {"UPDATE extents SET blob = ?4, blob_start = blob_start - ?2 + ?5"
          " WHERE blob = ?1 AND blob_start >= ?2 AND blob_start < ?3 AND blob_start + length <= ?3",
          "UPDATE old_extents SET blob = ?4, blob_start = blob_start - ?2 + ?5"
          " WHERE blob = ?1 AND blob_start >= ?2 AND blob_start < ?3 AND blob_start + length <= "
          "?3"}) {
      TRY(db_.Change(Backup::kRequired, sql, from, range.offset, range.end(), to, to_start));
    }
    to_start += range.length;
  }
  to_recount_.insert({from, to});
  const bool shared = TRY(blobs_.Find(from)).value_or(Blob{}).shared;
  return blobs_.Modify(to, [&](Blob& blob) { blob.shared = blob.shared || shared; });
}

Status ExtentTable::Recount() {
  for (const BlobId id : std::exchange(to_recount_, {})) {
    if (!TRY(blobs_.Find(id))) continue;
    const RangeSet in_tree = TRY(RangesIn(kTreeRanges, id));
    const uint64_t held = TRY(RangesIn(kHistoryRanges, id)).Without(in_tree).bytes();
    TRY(blobs_.Modify(id, [&](Blob& blob) {
      blob.live = in_tree.bytes() + held;
      blob.held = held;
    }));
  }
  return {};
}

Result<std::vector<Extent>> ExtentTable::BornAfter(uint64_t epoch) const {
  return db_.All<Extent>("SELECT * FROM extents WHERE born > ?", epoch);
}

Status ExtentTable::Revive(const Extent& extent) {
  to_recount_.insert(extent.blob);
  return Share(extent);
}

Result<bool> ExtentTable::Purge(const UnseenRows& rows, size_t limit) {
  const std::vector<Version> batch = TRY(
      db_.All<Version>("SELECT inode, start, length, blob, blob_start, born, died FROM old_extents"
                       " WHERE died > ? AND died <= ? AND born > ? LIMIT ?",
                       rows, limit));
  std::map<BlobId, uint64_t> freed;
  for (const Version& version : batch) {
    TRY(Delete(version));
    freed[version.extent.blob] += version.extent.length;
  }
  for (const auto& entry : freed) {
    TRY(Account(entry.first, [&](Blob& blob) {
      blob.live -= entry.second;
      blob.held -= entry.second;
    }));
  }
  return batch.size() == limit;
}

Status ExtentTable::RollBack(uint64_t epoch) {
  const std::vector<BlobId> affected = TRY(db_.All<BlobId>(
      "SELECT blob FROM extents WHERE born > ?1 UNION SELECT blob FROM old_extents WHERE died > ?1",
      epoch));
  to_recount_.insert(affected.begin(), affected.end());
  TRY(history_.RollBack(TreeTable::kExtents, epoch));
  return Recount();
}

Result<std::optional<ExtentTable::Version>> ExtentTable::LastStartingBefore(InodeId inode,
                                                                            uint64_t offset) const {
  return db_.Find<Version>(
      "SELECT inode, start, length, blob, blob_start, born, 0 FROM extents"
      " WHERE inode = ? AND start < ? ORDER BY start DESC LIMIT 1",
      inode, offset);
}

Status ExtentTable::Insert(const Version& version) {
  if (version.died == 0) {
    return db_.Change(Backup::kRequired,
                      "INSERT INTO extents(inode, start, length, blob, blob_start, born)"
                      " VALUES (?, ?, ?, ?, ?, ?)",
                      version.extent, version.born);
  }
  return db_.Change(Backup::kRequired,
                    "INSERT INTO old_extents(inode, start, length, blob, blob_start, born, died)"
                    " VALUES (?, ?, ?, ?, ?, ?, ?)",
                    version);
}

Status ExtentTable::SetLength(const Version& version, uint64_t length) {
  const Extent& extent = version.extent;
  if (version.died == 0) {
    return db_.Change(Backup::kRequired,
                      "UPDATE extents SET length = ? WHERE inode = ? AND start = ?", length,
                      extent.inode, extent.start);
  }
  return db_.Change(Backup::kRequired,
                    "UPDATE old_extents SET length = ? WHERE died = ? AND inode = ? AND start = ?",
                    length, version.died, extent.inode, extent.start);
}

Status ExtentTable::Delete(const Version& version) {
  const Extent& extent = version.extent;
  if (version.died == 0) {
    return db_.Change(Backup::kRequired, "DELETE FROM extents WHERE inode = ? AND start = ?",
                      extent.inode, extent.start);
  }
  return db_.Change(Backup::kLazy,
                    "DELETE FROM old_extents WHERE died = ? AND inode = ? AND start = ?",
                    version.died, extent.inode, extent.start);
}

// Applies `change` to a blob's counts, unless its extents may overlap. They are then counted anew.
Status ExtentTable::Account(BlobId blob, const std::function<void(Blob&)>& change) {
  return blobs_.Modify(blob, [&](Blob& row) {
    if (row.shared) {
      to_recount_.insert(blob);
    } else {
      change(row);
    }
  });
}

}  // namespace archivefs
