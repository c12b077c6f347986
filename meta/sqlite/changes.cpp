#include "meta/sqlite/changes.h"

#include <sqlite3.h>

#include <climits>
#include <memory>

namespace archivefs {
namespace {

// sqlite3changeset_apply silently skips a table that the database lacks or that has too few
// columns, so a changeset of another schema would be applied in part. This detects that first.
Result<bool> MatchesSchema(Database& db, int size, void* changeset) {
  sqlite3_changeset_iter* changes = nullptr;
  TRY(db.ToStatus(sqlite3changeset_start(&changes, size, changeset)));
  const std::unique_ptr<sqlite3_changeset_iter, int (*)(sqlite3_changeset_iter*)> owner(
      changes, sqlite3changeset_finalize);
  std::string checked;  // A changeset has all the changes to one table together.
  while (sqlite3changeset_next(changes) == SQLITE_ROW) {
    const char* table = nullptr;
    int columns = 0;
    int operation = 0;
    TRY(db.ToStatus(sqlite3changeset_op(changes, &table, &columns, &operation, nullptr)));
    if (checked == table) continue;
    checked = table;
    const int present =
        TRY(db.One<int>("SELECT count(*) FROM pragma_table_info(CAST(? AS TEXT))", checked));
    if (present != columns) return false;
  }
  return true;
}

}  // namespace

ChangeRecorder::~ChangeRecorder() {
  if (session_ != nullptr) sqlite3session_delete(session_);
}

Status ChangeRecorder::Restart() {
  if (session_ != nullptr) sqlite3session_delete(session_);
  TRY(db_.ToStatus(sqlite3session_create(db_.handle(), "main", &session_)));
  return db_.ToStatus(sqlite3session_attach(session_, nullptr));
}

Result<std::string> ChangeRecorder::Changeset() {
  std::string changeset;
  const auto append = [](void* out, const void* data, int size) {
    static_cast<std::string*>(out)->append(static_cast<const char*>(data),
                                           static_cast<size_t>(size));
    return SQLITE_OK;
  };
  TRY(db_.ToStatus(sqlite3session_changeset_strm(session_, append, &changeset)));
  return changeset;
}

Status ApplyChangeset(Database& db, Bytes changeset) {
  const auto abort = [](void*, int, sqlite3_changeset_iter*) { return SQLITE_CHANGESET_ABORT; };
  const auto size = static_cast<int>(changeset.size());
  void* const data = const_cast<uint8_t*>(changeset.data());
  const bool fits = changeset.size() <= INT_MAX && TRY(MatchesSchema(db, size, data));
  const int code = fits ? sqlite3changeset_apply(db.handle(), size, data, nullptr, abort, nullptr)
                        : SQLITE_ABORT;
  if (code == SQLITE_ABORT) return Fail(Code::kCorrupt, "the journal does not fit the catalog");
  return db.ToStatus(code);
}

}  // namespace archivefs
