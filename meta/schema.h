// The catalog's tables, as the SQL that takes each version of the schema to the next.
#pragma once

#include <span>

namespace archivefs {

// Step i takes the schema from version i to version i + 1. A new catalog runs all of them.
std::span<const char* const> SchemaSteps();

}  // namespace archivefs
