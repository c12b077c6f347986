#include "meta/activity/wake_table.h"

#include <algorithm>

#include "meta/sqlite/database.h"

namespace archivefs {
namespace {

struct NumberedWake {
  int64_t id = 0;
  Wake wake;

  static auto Columns(auto& r) { return std::tie(r.id, r.wake); }
};

}  // namespace

std::vector<std::string> Wake::DiskNames() const {
  std::vector<std::string> names;
  for (size_t start = 0; start < disks.size(); start += names.back().size() + 1) {
    names.push_back(disks.substr(start, disks.find('\0', start) - start));
  }
  return names;
}

Status WakeTable::Add(const Wake& wake) {
  TRY(db_.Change(Backup::kLazy,
                 "INSERT INTO wakes(time, disks, reason, pid, uid, program, path, ended)"
                 " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                 wake));
  return db_.Change(Backup::kLazy, "DELETE FROM wakes WHERE id <= (SELECT max(id) FROM wakes) - ?",
                    kMaxWakes);
}

Result<std::vector<Wake>> WakeTable::All() const { return Since(INT64_MIN); }

Result<std::vector<Wake>> WakeTable::Since(int64_t time) const {
  return db_.All<Wake>(
      "SELECT time, disks, reason, pid, uid, program, path, ended FROM wakes WHERE time >= ?"
      " ORDER BY id",
      time);
}

Status WakeTable::End(int64_t time, const std::function<bool(const Wake&)>& is_over) {
  for (const auto& [id, wake] : TRY(db_.All<NumberedWake>("SELECT * FROM wakes WHERE ended = 0"))) {
    if (!is_over(wake)) continue;
    // The clock may have been set back.
    TRY(db_.Change(Backup::kLazy, "UPDATE wakes SET ended = ? WHERE id = ?",
                   std::max(time, wake.time), id));
  }
  return {};
}

}  // namespace archivefs
