#include "meta/changes.h"

#include <sqlite3.h>

#include <climits>

namespace archivefs {

ChangeRecorder::~ChangeRecorder() {
  if (session_ != nullptr) sqlite3session_delete(session_);
}

Status ChangeRecorder::Restart() {
  if (session_ != nullptr) sqlite3session_delete(session_);
  TRY(db_.Outcome(sqlite3session_create(db_.handle(), "main", &session_)));
  return db_.Outcome(sqlite3session_attach(session_, nullptr));
}

Result<std::string> ChangeRecorder::Changeset() {
  std::string changeset;
  const auto append = [](void* out, const void* data, int size) {
    static_cast<std::string*>(out)->append(static_cast<const char*>(data),
                                           static_cast<size_t>(size));
    return SQLITE_OK;
  };
  TRY(db_.Outcome(sqlite3session_changeset_strm(session_, append, &changeset)));
  return changeset;
}

Status ApplyChangeset(Database& db, Bytes changeset) {
  const auto abort = [](void*, int, sqlite3_changeset_iter*) { return SQLITE_CHANGESET_ABORT; };
  const int code =
      changeset.size() > INT_MAX
          ? SQLITE_ABORT
          : sqlite3changeset_apply(db.handle(), static_cast<int>(changeset.size()),
                                   const_cast<uint8_t*>(changeset.data()), nullptr, abort, nullptr);
  if (code == SQLITE_ABORT) return Fail(Code::kCorrupt, "the journal does not fit the catalog");
  return db.Outcome(code);
}

}  // namespace archivefs
