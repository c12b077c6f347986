// Brings a catalog with an older schema up to date, and refuses one with a later schema.
#pragma once

#include <cstdint>
#include <span>

#include "base/env.h"
#include "meta/schema.h"
#include "meta/sqlite/database.h"

namespace archivefs {

// Fails with kTooNew if the catalog file at `path` has a later schema. Reads only the file's
// header, so SQLite never touches a catalog that is refused here.
Status CheckSchemaVersion(Env& env, const Path& path);

// The same check for an open database. This one also sees a version that is only in the WAL.
Status CheckSchemaVersion(Database& db);

// Runs the steps that the database lacks, and returns whether there were any. In the same
// transaction it:
//  - rewrites the rows of each table that got a column with a default, so that later changesets can
//  be replayed;
//  - fails with kInvalid if the new schema breaks a rule that the journal depends on;
//  - makes each group's next backup a full copy, and sets state.journal_offset to kNoJournalRecord,
//    because changesets fit only the schema in which they were recorded.
//
// A migration takes no commit number, and makes no backup due: the old backups can still be
// restored and then migrated. After a failure, closing `db` rolls the transaction back.
Result<bool> Migrate(Database& db, std::span<const char* const> steps = SchemaSteps());

}  // namespace archivefs
