// The catalog's tables, as the SQL that takes each version of the schema to the next.
#pragma once

#include <array>
#include <span>
#include <string_view>

namespace archivefs {

// Step i takes the schema from version i to version i + 1. A new catalog runs all of them.
std::span<const char* const> SchemaSteps();

// The tables whose primary keys include an offset in a file or a blob. See ChangeRecorder.
inline constexpr std::array<std::string_view, 3> kOffsetKeyedTables = {"extents", "old_extents",
                                                                       "losses"};

}  // namespace archivefs
