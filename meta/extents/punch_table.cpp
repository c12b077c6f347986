#include "meta/extents/punch_table.h"

#include "meta/extents/extent.h"
#include "meta/sqlite/database.h"

namespace archivefs {

Result<RangeSet> PunchTable::Of(InodeId inode) const {
  RangeSet ranges;
  for (const Range& range : TRY(db_.All<StoredRange>(
           "SELECT start, length FROM punches WHERE inode = ? ORDER BY start", inode))) {
    ranges.Add(range);
  }
  return ranges;
}

Result<std::optional<InodeId>> PunchTable::AnyFile() const {
  return db_.Find<InodeId>("SELECT inode FROM punches");
}

Status PunchTable::Add(InodeId inode, Range range) {
  if (range.length == 0) return {};
  RangeSet ranges = TRY(Of(inode));
  ranges.Add(range);
  return Replace(inode, ranges);
}

Status PunchTable::Subtract(InodeId inode, Range range) {
  const RangeSet ranges = TRY(Of(inode));
  return ranges.BytesWithin(range) == 0 ? Status() : Replace(inode, ranges.Without({range}));
}

Status PunchTable::Replace(InodeId inode, const RangeSet& ranges) {
  TRY(db_.Change(Backup::kRequired, "DELETE FROM punches WHERE inode = ?", inode));
  for (const Range& range : ranges) {
    TRY(db_.Change(Backup::kRequired, "INSERT INTO punches(inode, start, length) VALUES (?, ?, ?)",
                   inode, range.offset, range.length));
  }
  return {};
}

}  // namespace archivefs
