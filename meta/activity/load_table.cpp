#include "meta/activity/load_table.h"

#include "meta/sqlite/database.h"

namespace archivefs {

Status LoadTable::Put(const LoadRecord& record, int64_t keep_hours) {
  TRY(db_.Change(Backup::kLazy, "REPLACE INTO loads(hour, busy_minutes, peak) VALUES (?, ?, ?)",
                 record));
  return db_.Change(Backup::kLazy, "DELETE FROM loads WHERE hour <= ?", record.hour - keep_hours);
}

Result<std::vector<LoadRecord>> LoadTable::All() const {
  return db_.All<LoadRecord>("SELECT * FROM loads ORDER BY hour");
}

}  // namespace archivefs
