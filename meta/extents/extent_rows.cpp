#include "meta/extents/extent_rows.h"

#include "meta/sqlite/database.h"

namespace archivefs {

Result<std::vector<ExtentRow>> ExtentRows::Overlapping(InodeId inode, Range range,
                                                       size_t limit) const {
  if (range.length == 0) return {};
  return db_.All<ExtentRow>(
      "SELECT inode, start, length, blob, blob_start, born, 0, 0 FROM extents"
      " WHERE inode = ?1 AND start < ?3 AND start + length > ?2 AND start >="
      " coalesce((SELECT max(start) FROM extents WHERE inode = ?1 AND start <= ?2), 0)"
      " ORDER BY start LIMIT ?4",
      inode, range.offset, range.end(), limit);
}

Result<std::optional<ExtentRow>> ExtentRows::LastStartingBefore(InodeId inode,
                                                                uint64_t offset) const {
  return db_.Find<ExtentRow>(
      "SELECT inode, start, length, blob, blob_start, born, 0, 0 FROM extents"
      " WHERE inode = ? AND start < ? ORDER BY start DESC LIMIT 1",
      inode, offset);
}

Result<uint64_t> ExtentRows::LengthOfFirst(InodeId inode, Range range, size_t count) const {
  const std::optional<uint64_t> next =
      TRY(db_.Find<uint64_t>("SELECT start FROM extents WHERE inode = ? AND start > ? AND start < ?"
                             " ORDER BY start LIMIT 1 OFFSET ?",
                             inode, range.offset, range.end(), count - 1));
  return next.value_or(range.end()) - range.offset;
}

Result<ExtentRow> ExtentRows::InHistory(uint64_t died, InodeId inode, uint64_t start) const {
  return db_.One<ExtentRow>(
      "SELECT inode, start, length, blob, blob_start, born, died, retained FROM old_extents"
      " WHERE died = ? AND inode = ? AND start = ?",
      died, inode, start);
}

Status ExtentRows::Insert(const ExtentRow& row) {
  if (row.place() == ExtentPlace::kTree) {
    return db_.Change(Backup::kRequired,
                      "INSERT INTO extents(inode, start, length, blob, blob_start, born)"
                      " VALUES (?, ?, ?, ?, ?, ?)",
                      row.extent, row.born);
  }
  return db_.Change(
      Backup::kRequired,
      "INSERT INTO old_extents(inode, start, length, blob, blob_start, born, died, retained)"
      " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
      row);
}

Status ExtentRows::Delete(const ExtentRow& row) {
  const Extent& extent = row.extent;
  if (row.place() == ExtentPlace::kTree) {
    return db_.Change(Backup::kRequired, "DELETE FROM extents WHERE inode = ? AND start = ?",
                      extent.inode, extent.start);
  }
  return db_.Change(Backup::kLazy,
                    "DELETE FROM old_extents WHERE died = ? AND inode = ? AND start = ?", row.died,
                    extent.inode, extent.start);
}

Status ExtentRows::Update(const ExtentRow& row) {
  if (row.place() == ExtentPlace::kTree) {
    return db_.Change(Backup::kRequired,
                      "UPDATE extents SET length = ?3, blob = ?4, blob_start = ?5"
                      " WHERE inode = ?1 AND start = ?2",
                      row.extent);
  }
  return db_.Change(Backup::kRequired,
                    "UPDATE old_extents SET length = ?3, blob = ?4, blob_start = ?5"
                    " WHERE died = ?6 AND inode = ?1 AND start = ?2",
                    row.extent, row.died);
}

Status ExtentRows::CutOut(const ExtentRow& row, const Extent& part) {
  const Extent& whole = row.extent;
  const auto piece = [&](uint64_t from, uint64_t to) {
    return ExtentRow{whole.Clip({from, to - from}), row.born, row.died, row.retained};
  };
  TRY(whole.start < part.start ? Update(piece(whole.start, part.start)) : Delete(row));
  return part.end() < whole.end() ? Insert(piece(part.end(), whole.end())) : Status();
}

}  // namespace archivefs
