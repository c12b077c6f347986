// Rewrites the catalog without its free pages. For use inside meta/ only.
#pragma once

#include <cstdint>
#include <memory>

#include "base/env.h"
#include "meta/sqlite/database.h"

namespace archivefs {

// Copies the main file `image`, without its free pages, to a temporary file in `env`, and opens
// that for changes.
Result<std::unique_ptr<Database>> WriteVacuumedCopy(Env& env, std::shared_ptr<File> image);

// Closes the copy, and returns its file for Database::ReplaceCatalog. It takes the space that the
// replacement needs in the catalog's WAL, which must be empty.
Result<std::unique_ptr<File>> FinishVacuumedCopy(Env& env, std::unique_ptr<Database> copy);

// Removes the temporary files, which a crash may have left too.
Status RemoveVacuumFiles(Env& env);

}  // namespace archivefs
