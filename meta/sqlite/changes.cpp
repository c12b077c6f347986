#include "meta/sqlite/changes.h"

#include <sqlite3.h>

#include <algorithm>
#include <climits>
#include <memory>

namespace archivefs {
namespace {

// The memory at which a session of the offset-keyed tables is ended. It then has about 250 rows.
constexpr int64_t kMaxOffsetSessionBytes = 24 * kKiB;

// sqlite3changeset_apply silently skips a table that the database lacks or that has too few
// columns, so a changeset of another schema would be applied in part. This detects that first.
Result<bool> MatchesSchema(Database& db, int size, void* changeset) {
  sqlite3_changeset_iter* changes = nullptr;
  TRY(db.ToStatus(sqlite3changeset_start(&changes, size, changeset)));
  const std::unique_ptr<sqlite3_changeset_iter, int (*)(sqlite3_changeset_iter*)> owner(
      changes, sqlite3changeset_finalize);
  std::string checked;  // The changes to one table come in long runs.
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

ChangeRecorder::~ChangeRecorder() { db_.AfterEachChange(nullptr); }

template <bool kOffsetKeyed>
Status ChangeRecorder::Begin(Session& session) {
  sqlite3_session* created = nullptr;
  TRY(db_.ToStatus(sqlite3session_create(db_.handle(), "main", &created)));
  session = Session(created, sqlite3session_delete);
  const auto takes = [](void* recorder, const char* table) {
    const auto tables = static_cast<ChangeRecorder*>(recorder)->offset_keyed_tables_;
    return (std::ranges::count(tables, std::string_view(table)) > 0) == kOffsetKeyed ? 1 : 0;
  };
  sqlite3session_table_filter(created, takes, this);
  int track_size = 1;
  return db_.ToStatus(
      sqlite3session_object_config(created, SQLITE_SESSION_OBJCONFIG_SIZE, &track_size));
}

Status ChangeRecorder::Restart() {
  TRY(Begin<false>(main_session_));
  TRY(Begin<true>(offset_session_));
  ended_.clear();
  last_size_ = 0;
  db_.AfterEachChange([this] { return NoteChange(); });
  return {};
}

Result<std::string> ChangeRecorder::Changeset() {
  std::string changeset = ended_;
  TRY(AppendChangeset(offset_session_, changeset));
  TRY(AppendChangeset(main_session_, changeset));
  return changeset;
}

Status ChangeRecorder::AppendChangeset(const Session& session, std::string& out) {
  const auto append = [](void* text, const void* data, int size) {
    static_cast<std::string*>(text)->append(static_cast<const char*>(data),
                                            static_cast<size_t>(size));
    return SQLITE_OK;
  };
  return db_.ToStatus(sqlite3session_changeset_strm(session.get(), append, &out));
}

Status ChangeRecorder::NoteChange() {
  const uint64_t size = SizeOfSessions();
  db_.Charge(SaturatingSub(size, last_size_));
  last_size_ = size;
  if (sqlite3session_memory_used(offset_session_.get()) < kMaxOffsetSessionBytes) return {};
  TRY(AppendChangeset(offset_session_, ended_));
  TRY(Begin<true>(offset_session_));
  last_size_ = SizeOfSessions();
  return {};
}

// A session keeps the old values of the rows in memory, and reads the new ones only when it makes
// its changeset, so both sizes count.
uint64_t ChangeRecorder::SizeOfSessions() const {
  int64_t size = 0;
  for (sqlite3_session* session : {main_session_.get(), offset_session_.get()}) {
    size += sqlite3session_memory_used(session) + sqlite3session_changeset_size(session);
  }
  return static_cast<uint64_t>(size);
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
