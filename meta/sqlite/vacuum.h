// Rewrites the catalog without its free pages. For use inside meta/ only.
#pragma once

#include "base/env.h"
#include "meta/sqlite/database.h"

namespace archivefs {

// Does the work of SQLite's VACUUM, by way of a temporary file instead of memory. `db` must be the
// catalog in `env`, with no transaction open and every commit in the main file.
//
// The new pages are committed to the WAL at once, so a crash leaves the old file or the new. The
// caller's next checkpoint truncates the main file. All the space that this needs is taken before
// `db` is changed, so `db` stays usable after kNoSpace.
Status Vacuum(Env& env, Database& db);

// Removes the temporary files that a crash during Vacuum has left.
Status RemoveVacuumFiles(Env& env);

}  // namespace archivefs
