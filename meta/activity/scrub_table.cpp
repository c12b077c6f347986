#include "meta/activity/scrub_table.h"

#include "meta/sqlite/database.h"

namespace archivefs {

Status ScrubTable::Add(ScrubRecord& record) {
  record.id = TRY(db_.One<uint64_t>("SELECT max(id) FROM scrubs")) + 1;
  TRY(Update(record));
  return db_.Change(Backup::kLazy,
                    "DELETE FROM scrubs WHERE id IN"
                    " (SELECT id FROM scrubs WHERE kind = ? ORDER BY id DESC LIMIT -1 OFFSET ?)",
                    record.kind, kMaxOfEachKind);
}

Status ScrubTable::Update(const ScrubRecord& record) {
  return db_.Change(
      Backup::kLazy,
      "REPLACE INTO scrubs(id, kind, started, ended, outcome, uid, verified_bytes, unread_bytes,"
      " remaining_bytes, damaged, repaired, lost_files, disks_seen, errors)"
      " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
      record);
}

Result<std::vector<ScrubRecord>> ScrubTable::All() const {
  return db_.All<ScrubRecord>("SELECT * FROM scrubs ORDER BY id");
}

}  // namespace archivefs
