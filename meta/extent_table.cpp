#include "meta/extent_table.h"

#include <algorithm>
#include <map>
#include <utility>

#include "meta/database.h"

namespace archivefs {
namespace {

// LiveRanges reads this many extents at a time, which bounds its memory.
constexpr size_t kExtentBatch = 4096;

struct StoredRange : Range {
  static auto Columns(auto& r) { return std::tie(r.offset, r.length); }
};

}  // namespace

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
  std::map<BlobId, uint64_t> released;
  while (range.length > 0) {
    const std::optional<Extent> last = TRY(LastStartingBefore(inode, range.end()));
    if (!last || last->end() <= range.offset) break;
    if (last->start < range.offset) {
      TRY(SetLength(*last, range.offset - last->start));
    } else {
      TRY(db_.Change(Backup::kRequired, "DELETE FROM extents WHERE inode = ? AND start = ?", inode,
                     last->start));
    }
    if (last->end() > range.end()) {
      TRY(Insert(last->Clip({range.end(), last->end() - range.end()})));
    }
    released[last->blob] += last->Clip(range).length;
    range.length = SaturatingSub(last->start, range.offset);
  }
  uint64_t total = 0;
  for (const auto& [blob, bytes] : released) {
    TRY(Release(blob, bytes));
    total += bytes;
  }
  return total;
}

Status ExtentTable::Add(const Extent& extent) {
  if (extent.start == 0) return Insert(extent);
  const std::optional<Extent> before = TRY(LastStartingBefore(extent.inode, extent.start));
  const bool continues = before && before->end() == extent.start && before->blob == extent.blob &&
                         before->in_blob().end() == extent.blob_start;
  return continues ? SetLength(*before, before->length + extent.length) : Insert(extent);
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

Result<RangeSet> ExtentTable::LiveRanges(BlobId blob) const {
  RangeSet live;
  StoredRange after;
  while (true) {
    const auto batch = TRY(db_.All<StoredRange>(
        "SELECT blob_start, length FROM extents WHERE blob = ? AND (blob_start, length) > (?, ?)"
        " ORDER BY blob_start, length LIMIT ?",
        blob, after, kExtentBatch));
    for (const Range& range : batch) live.Add(range);
    if (batch.size() < kExtentBatch) return live;
    after = batch.back();
  }
}

Status ExtentTable::SplitAt(BlobId blob, uint64_t offset) {
  for (const Extent& extent : TRY(InBlob(blob, {offset, 0}))) {
    const uint64_t head = offset - extent.blob_start;
    TRY(SetLength(extent, head));
    TRY(Insert(extent.Clip({extent.start + head, extent.length - head})));
  }
  return {};
}

Status ExtentTable::Move(BlobId from, const RangeSet& ranges, BlobId to, uint64_t to_start) {
  for (const Range& range : ranges) {
    TRY(db_.Change(
        Backup::kRequired,
        "UPDATE extents SET blob = ?4, blob_start = blob_start - ?2 + ?5"
        " WHERE blob = ?1 AND blob_start >= ?2 AND blob_start < ?3 AND blob_start + length <= ?3",
        from, range.offset, range.end(), to, to_start));
    to_start += range.length;
  }
  to_recount_.insert({from, to});
  const bool shared = TRY(blobs_.Find(from)).value_or(Blob{}).shared;
  return blobs_.Modify(to, [&](Blob& blob) { blob.shared = blob.shared || shared; });
}

Status ExtentTable::Recount() {
  for (const BlobId id : std::exchange(to_recount_, {})) {
    if (!TRY(blobs_.Find(id))) continue;
    uint64_t live = 0;
    for (const Range& range : TRY(LiveRanges(id))) live += range.length;
    TRY(blobs_.Modify(id, [&](Blob& blob) { blob.live = live; }));
  }
  return {};
}

Result<std::optional<Extent>> ExtentTable::LastStartingBefore(InodeId inode,
                                                              uint64_t offset) const {
  return db_.Find<Extent>(
      "SELECT * FROM extents WHERE inode = ? AND start < ? ORDER BY start DESC LIMIT 1", inode,
      offset);
}

Status ExtentTable::Insert(const Extent& extent) {
  return db_.Change(
      Backup::kRequired,
      "INSERT INTO extents(inode, start, length, blob, blob_start) VALUES (?, ?, ?, ?, ?)", extent);
}

Status ExtentTable::SetLength(const Extent& extent, uint64_t length) {
  return db_.Change(Backup::kRequired,
                    "UPDATE extents SET length = ? WHERE inode = ? AND start = ?", length,
                    extent.inode, extent.start);
}

Status ExtentTable::Release(BlobId blob, uint64_t bytes) {
  return blobs_.Modify(blob, [&](Blob& row) {
    if (row.shared) {
      to_recount_.insert(blob);
    } else {
      row.live -= bytes;
    }
  });
}

}  // namespace archivefs
