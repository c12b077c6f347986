#include "meta/tree/row_history.h"

#include <algorithm>
#include <array>
#include <string>

namespace archivefs {
namespace {

constexpr size_t kTreeTables = 5;

// A sweep reads this many keys at a time.
constexpr size_t kKeysPerQuery = 64;

// Database finds a prepared statement by the address of its text, so these live for ever.
struct HistorySql {
  std::string preserve;
  std::string next_keys;
  std::string purge;
  std::array<std::string, 3> roll_back;
};

// `born` is NULL in the rows that were there before the catalog had versions. The four parts of
// a HistoryKey are bound as ?1 to ?4, and a statement must mention its last parameter.
HistorySql MakeHistorySql(const char* table, std::string_view key, const char* others) {
  const size_t comma = key.find(',');
  const bool has_two_keys = comma != std::string_view::npos;
  const bool has_name = key.ends_with("name");
  const std::string as_history_key = has_name
                                         ? fmt::format("{}, 0, name", key.substr(0, comma))
                                         : fmt::format("{}, {}''", key, has_two_keys ? "" : "0, ");
  const char* const from_history_key = has_name ? "?2, ?4" : has_two_keys ? "?2, ?3" : "?2";
  const auto sql = [&](const char* pattern) {
    return fmt::format(fmt::runtime(pattern), fmt::arg("table", table), fmt::arg("key", key),
                       fmt::arg("others", others), fmt::arg("as_history_key", as_history_key),
                       fmt::arg("from_history_key", from_history_key),
                       fmt::arg("given", has_two_keys ? "?3, ?4" : "?3"));
  };
  return {sql("INSERT INTO old_{table}(died, born, {key}, {others})"
              " SELECT ?1, coalesce(born, 0), {key}, {others} FROM {table}"
              " WHERE ({key}) = ({given}) AND coalesce(born, 0) <= ?2"),
          sql("SELECT died, {as_history_key}, born FROM old_{table}"
              " WHERE (died, {key}) > (?1, {from_history_key}) AND died <= ?5"
              " ORDER BY died, {key} LIMIT ?6"),
          sql("DELETE FROM old_{table} WHERE (died, {key}) = (?1, {from_history_key})"
              " AND ?4 IS NOT NULL"),
          {sql("DELETE FROM {table} WHERE born > ?1"),
           sql("INSERT INTO {table}(born, {key}, {others})"
               " SELECT born, {key}, {others} FROM old_{table} WHERE died > ?1 AND born <= ?1"),
           sql("DELETE FROM old_{table} WHERE died > ?1")}};
}

const HistorySql& HistorySqlOf(TreeTable table) {
  // In the order of TreeTable.
  static const auto* const kSql = new std::array<HistorySql, kTreeTables>{
      MakeHistorySql("inodes", "id",
                     "generation, mode, links, uid, gid, device, size, stored, atime, atime_ns,"
                     " mtime, mtime_ns, ctime, ctime_ns, btime, btime_ns, flags"),
      MakeHistorySql("names", "parent, cookie", "name, inode"),
      MakeHistorySql("symlinks", "inode", "target"),
      MakeHistorySql("xattrs", "inode, name", "value"),
      MakeHistorySql("extents", "inode, start", "length, blob, blob_start")};
  return kSql->at(static_cast<size_t>(table));
}

struct KeyAndBirth {
  HistoryKey key;
  int64_t born = 0;

  static auto Columns(auto& r) { return std::tie(r.key, r.born); }
};

}  // namespace

const char* RowHistory::PreserveSql(TreeTable table) {
  return HistorySqlOf(table).preserve.c_str();
}

// A history row is seen by the snapshots from its birth up to, and not including, its death. So it
// is unseen if both lie between the two neighbours of `epoch`, among the snapshots that are bounds.
UnseenRows RowHistory::RowsAround(uint64_t epoch, bool (*is_bound)(SnapshotKind)) const {
  const std::map<uint64_t, Snapshot>& all = snapshots_.all();
  const auto bounds = [&](const auto& row) { return is_bound(row.second.kind); };
  const auto earlier =
      std::find_if(std::reverse_iterator(all.lower_bound(epoch)), all.rend(), bounds);
  const auto later = std::find_if(all.upper_bound(epoch), all.end(), bounds);
  return {.died_after = epoch,
          .died_until = later == all.end() ? uint64_t{INT64_MAX} : later->first,
          .born_after = earlier == all.rend() ? -1 : static_cast<int64_t>(earlier->first)};
}

Result<bool> RowHistory::Purge(uint64_t epoch, const RowWork& purge_extents) {
  const auto is_kept = [](SnapshotKind kind) { return kind != SnapshotKind::kReleased; };
  return Sweep(RowsAround(epoch, is_kept), TreeTable::kInodes, purge_extents, purge_);
}

Result<bool> RowHistory::VisitExtentsOfDeleted(uint64_t epoch, const RowWork& work) {
  const auto is_named = [](SnapshotKind kind) { return kind == SnapshotKind::kNamed; };
  UnseenRows rows = RowsAround(epoch, is_named);
  // The rows that died after the next snapshot that is being deleted are left to its own sweep.
  const std::set<uint64_t>& deleting = snapshots_.epochs(SnapshotKind::kDeleting);
  if (const auto next = deleting.upper_bound(epoch); next != deleting.end())
    rows.died_until = std::min(rows.died_until, *next);
  return Sweep(rows, TreeTable::kExtents, work, deletion_);
}

// Goes through the tables from `first` on. A row that enters the history during a sweep is judged
// by the snapshots as they are then, so the cursor misses none.
Result<bool> RowHistory::Sweep(const UnseenRows& rows, TreeTable first, const RowWork& on_extents,
                               std::optional<SweepCursor>& cursor) {
  const HistoryKey start{.died = rows.died_after + 1};  // No key has 0 as its `first`.
  if (!cursor || cursor->rows != rows)
    cursor = SweepCursor{rows, static_cast<size_t>(first), start};
  const WorkBudget budget(db_);
  while (cursor->table < kTreeTables) {
    if (budget.spent()) return true;
    const auto table = static_cast<TreeTable>(cursor->table);
    const std::vector<KeyAndBirth> next = TRY(db_.All<KeyAndBirth>(
        HistorySqlOf(table).next_keys.c_str(), cursor->after, rows.died_until, kKeysPerQuery));
    std::vector<HistoryKey> unseen;
    for (const KeyAndBirth& row : next) {
      if (row.born > rows.born_after) unseen.push_back(row.key);
    }
    const size_t done = TRY(table == TreeTable::kExtents ? on_extents(unseen, budget)
                                                         : DeleteRows(table, unseen, budget));
    if (done < unseen.size()) {
      cursor->after = unseen[done - 1];
    } else if (next.size() == kKeysPerQuery) {
      cursor->after = next.back().key;
    } else {
      cursor = SweepCursor{rows, cursor->table + 1, start};
    }
  }
  cursor.reset();
  return false;
}

Result<size_t> RowHistory::DeleteRows(TreeTable table, std::span<const HistoryKey> keys,
                                      const WorkBudget& budget) {
  size_t purged = 0;
  for (; purged < keys.size() && (purged == 0 || !budget.spent()); ++purged) {
    TRY(db_.Change(Backup::kLazy, HistorySqlOf(table).purge.c_str(), keys[purged]));
  }
  return purged;
}

Status RowHistory::RollBack(TreeTable table, uint64_t epoch) {
  for (const std::string& sql : HistorySqlOf(table).roll_back) {
    TRY(db_.Change(Backup::kRequired, sql.c_str(), epoch));
  }
  return {};
}

}  // namespace archivefs
