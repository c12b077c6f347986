// Records a connection's changes, and replays them, with SQLite's session extension.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "base/bytes.h"
#include "meta/sqlite/database.h"

struct sqlite3_session;

namespace archivefs {

// Charges the database for what it records (Database::Charge). Must not outlive the database.
//
// A session finds a row by the low bits of a weak hash of its key, so keys that are all multiples
// of a power of two collide, and a session that has many of them takes quadratic time. The tables
// whose keys have offsets therefore get a session of their own, which is ended and begun again
// every few hundred rows.
class ChangeRecorder {
 public:
  // `offset_keyed_tables` must outlive the recorder.
  ChangeRecorder(Database& db, std::span<const std::string_view> offset_keyed_tables)
      : db_(db), offset_keyed_tables_(offset_keyed_tables) {}
  ChangeRecorder(const ChangeRecorder&) = delete;
  ChangeRecorder& operator=(const ChangeRecorder&) = delete;
  ~ChangeRecorder();

  // Forgets what was recorded, and records from here on.
  Status Restart();

  // All changes since Restart, as changesets back to back. SQLite applies those like a single one.
  Result<std::string> Changeset();

 private:
  using Session = std::unique_ptr<sqlite3_session, void (*)(sqlite3_session*)>;

  template <bool kOffsetKeyed>
  Status Begin(Session& session);
  Status AppendChangeset(const Session& session, std::string& out);
  Status NoteChange();
  uint64_t SizeOfSessions() const;

  Database& db_;
  const std::span<const std::string_view> offset_keyed_tables_;
  Session main_session_{nullptr, nullptr};
  Session offset_session_{nullptr, nullptr};
  std::string ended_;       // The changesets of the offset sessions that have ended.
  uint64_t last_size_ = 0;  // SizeOfSessions after the last change.
};

// Applies all of the changes or none. Fails with kCorrupt unless the database has the schema and
// the rows that it had when the changes were recorded.
Status ApplyChangeset(Database& db, Bytes changeset);

}  // namespace archivefs
