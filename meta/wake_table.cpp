#include "meta/wake_table.h"

#include "meta/database.h"

namespace archivefs {

Status WakeTable::Add(const Wake& wake) {
  TRY(db_.Note("INSERT INTO wakes VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", wake));
  return db_.Note("DELETE FROM wakes WHERE id <= (SELECT max(id) FROM wakes) - ?", kMaxWakes);
}

Result<std::vector<Wake>> WakeTable::All() {
  return db_.All<Wake>(
      "SELECT time, disks, reason, pid, uid, program, path, ended FROM wakes ORDER BY id");
}

}  // namespace archivefs
