// Records a connection's changes, and replays them, with SQLite's session extension.
#pragma once

#include <string>

#include "base/bytes.h"
#include "meta/sqlite/database.h"

struct sqlite3_session;

namespace archivefs {

// Must not outlive its database.
class ChangeRecorder {
 public:
  explicit ChangeRecorder(Database& db) : db_(db) {}
  ChangeRecorder(const ChangeRecorder&) = delete;
  ChangeRecorder& operator=(const ChangeRecorder&) = delete;
  ~ChangeRecorder();

  // Forgets what was recorded, and records from here on.
  Status Restart();

  // The net effect of all changes since Restart.
  Result<std::string> Changeset();

 private:
  Database& db_;
  sqlite3_session* session_ = nullptr;
};

// Applies all of the changes or none. Fails with kCorrupt unless the database has the schema and
// the rows that it had when the changes were recorded.
Status ApplyChangeset(Database& db, Bytes changeset);

}  // namespace archivefs
