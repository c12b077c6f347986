// The names of the catalog's files, which are in the top directory of the catalog's Env.
#pragma once

namespace archivefs {

inline constexpr const char* kCatalogFile = "catalog.db";
inline constexpr const char* kCatalogWalFile = "catalog.db-wal";
inline constexpr const char* kJournalFile = "journal";

}  // namespace archivefs
