#include "meta/tree/history_reader.h"

#include "meta/sqlite/database.h"

namespace archivefs {

Result<std::vector<InodeVersion>> HistoryReader::InodesThatDied(const InodeVersion& after,
                                                                uint64_t until,
                                                                size_t limit) const {
  // With `(died, id) > (?1, ?2)`, SQLite would read all the rows of epoch ?1 in every call.
  return db_.All<InodeVersion>(
      "SELECT died, id, born FROM old_inodes WHERE died = ?1 AND id > ?2 UNION ALL"
      " SELECT died, id, born FROM old_inodes WHERE died > ?1 AND died <= ?3"
      " ORDER BY died, id LIMIT ?4",
      after.died, after.id, until, limit);
}

Result<std::vector<Name>> HistoryReader::NamesOf(InodeId file, uint64_t epoch) const {
  return db_.All<Name>(
      "SELECT parent, cookie, name, inode FROM names INDEXED BY names_by_inode"
      " WHERE inode = ?1 AND coalesce(born, 0) <= ?2 UNION ALL"
      " SELECT parent, cookie, name, inode FROM old_names INDEXED BY old_names_by_inode"
      " WHERE inode = ?1 AND died > ?2 AND born <= ?2",
      file, epoch);
}

Result<std::optional<Name>> HistoryReader::EntryInPlaceOf(const Name& entry, uint64_t epoch) const {
  return db_.Find<Name>(
      "SELECT parent, cookie, name, inode FROM names"
      " WHERE parent = ?1 AND cookie = ?2 AND coalesce(born, 0) <= ?3 UNION ALL"
      " SELECT parent, cookie, name, inode FROM old_names INDEXED BY old_names_by_cookie"
      " WHERE parent = ?1 AND cookie = ?2 AND born <= ?3 AND died > ?3",
      entry.parent, entry.cookie, epoch);
}

Result<bool> HistoryReader::MayHaveLostExtents(InodeId file, uint64_t earlier,
                                               uint64_t later) const {
  constexpr size_t kMostRows = 4096;
  return db_.One<bool>(
      "SELECT count(*) = ?4 OR total(born <= ?2 AND died > ?2 AND died <= ?3) > 0 FROM"
      " (SELECT born, died FROM old_extents INDEXED BY old_extents_by_file"
      "  WHERE inode = ?1 LIMIT ?4)",
      file, earlier, later, kMostRows);
}

Result<bool> HistoryReader::HasNewExtentIn(BlobId blob, uint64_t earlier, uint64_t later) const {
  return db_.One<bool>(
      "SELECT EXISTS (SELECT 1 FROM extents INDEXED BY extents_by_blob"
      "  WHERE blob = ?1 AND born > ?2 AND born <= ?3)"
      " OR EXISTS (SELECT 1 FROM old_extents INDEXED BY old_extents_by_blob"
      "  WHERE blob = ?1 AND born > ?2 AND born <= ?3 AND died > ?3)",
      blob, earlier, later);
}

Result<std::vector<BlobId>> HistoryReader::RetainedBlobs(BlobId after, size_t limit) const {
  return db_.All<BlobId>(
      "SELECT id FROM blobs INDEXED BY retained_blobs WHERE retained > 0 AND id > ?"
      " ORDER BY id LIMIT ?",
      after, limit);
}

}  // namespace archivefs
