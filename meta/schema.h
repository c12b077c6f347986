// The catalog's tables, and the steps from each version of them to the next.
#pragma once

#include <cstdint>
#include <span>

#include "base/env.h"
#include "meta/database.h"

namespace archivefs {

// Step i takes the schema from version i to version i + 1. A released step is never edited.
std::span<const char* const> SchemaSteps();

// Refuses, with kTooNew, a catalog file of a later version, without letting SQLite touch it.
Status CheckSchemaVersion(Env& env, const Path& path);

// Runs the steps that the database lacks, in one transaction. True if there were any.
Result<bool> Migrate(Database& db, std::span<const char* const> steps = SchemaSteps());

}  // namespace archivefs
