#include "meta/row_history.h"

#include <array>
#include <string>

namespace archivefs {
namespace {

// Database finds a prepared statement by the address of its text, so these live for ever.
struct HistorySql {
  std::string preserve;
  std::string purge;
  std::array<std::string, 3> roll_back;
};

// `born` is NULL in the rows that were there before the catalog had versions.
HistorySql MakeHistorySql(const char* table, const char* key, const char* others) {
  const auto sql = [&](const char* pattern) {
    const bool has_two_keys = std::string_view(key).find(',') != std::string_view::npos;
    return fmt::format(fmt::runtime(pattern), fmt::arg("table", table), fmt::arg("key", key),
                       fmt::arg("others", others),
                       fmt::arg("given", has_two_keys ? "?3, ?4" : "?3"));
  };
  return {sql("INSERT INTO old_{table}(died, born, {key}, {others})"
              " SELECT ?1, coalesce(born, 0), {key}, {others} FROM {table}"
              " WHERE ({key}) = ({given}) AND coalesce(born, 0) <= ?2"),
          sql("DELETE FROM old_{table} WHERE (died, {key}) IN (SELECT died, {key} FROM old_{table}"
              " WHERE died > ? AND died <= ? AND born > ? LIMIT ?)"),
          {sql("DELETE FROM {table} WHERE born > ?1"),
           sql("INSERT INTO {table}(born, {key}, {others})"
               " SELECT born, {key}, {others} FROM old_{table} WHERE died > ?1 AND born <= ?1"),
           sql("DELETE FROM old_{table} WHERE died > ?1")}};
}

const HistorySql& HistorySqlOf(TreeTable table) {
  // In the order of TreeTable.
  static const auto* const kSql = new std::array{
      MakeHistorySql("inodes", "id",
                     "generation, mode, links, uid, gid, device, size, stored, atime, atime_ns,"
                     " mtime, mtime_ns, ctime, ctime_ns"),
      MakeHistorySql("names", "parent, cookie", "name, inode"),
      MakeHistorySql("symlinks", "inode", "target"),
      MakeHistorySql("xattrs", "inode, name", "value"),
      MakeHistorySql("extents", "inode, start", "length, blob, blob_start")};
  return kSql->at(static_cast<size_t>(table));
}

}  // namespace

const char* RowHistory::PreserveSql(TreeTable table) {
  return HistorySqlOf(table).preserve.c_str();
}

// A history row is seen by the snapshots from its birth up to, and not including, its death. So it
// is unseen if both lie between the two neighbours of the released snapshot.
UnseenRows RowHistory::UnseenAfterReleaseOf(uint64_t epoch) const {
  UnseenRows rows{.died_after = epoch, .died_until = INT64_MAX, .born_after = -1};
  for (const Snapshot& other : snapshots_.all()) {
    if (other.kind == SnapshotKind::kReleased) continue;
    if (other.epoch < epoch) rows.born_after = static_cast<int64_t>(other.epoch);
    if (other.epoch > epoch) rows.died_until = std::min(rows.died_until, other.epoch);
  }
  return rows;
}

Result<bool> RowHistory::Purge(TreeTable table, const UnseenRows& rows, size_t limit) {
  TRY(db_.Change(Backup::kLazy, HistorySqlOf(table).purge.c_str(), rows, limit));
  return TRY(db_.One<size_t>("SELECT changes()")) == limit;
}

Status RowHistory::RollBack(TreeTable table, uint64_t epoch) {
  for (const std::string& sql : HistorySqlOf(table).roll_back) {
    TRY(db_.Change(Backup::kRequired, sql.c_str(), epoch));
  }
  return {};
}

}  // namespace archivefs
