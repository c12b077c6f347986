#include "meta/migration.h"

#include <algorithm>
#include <array>
#include <string>
#include <tuple>
#include <vector>

#include "meta/tree/state.h"

namespace archivefs {
namespace {

struct TableDefinition {
  std::string name;
  std::string sql;  // The CREATE TABLE statement, which SQLite updates at each ALTER TABLE.

  static auto Columns(auto& r) { return std::tie(r.name, r.sql); }
  bool operator==(const TableDefinition&) const = default;
};

struct SchemaRule {
  const char* violation;
  const char* query;  // Selects the tables that break the rule.
};

constexpr std::array<SchemaRule, 5> kSchemaRules = {{
    {"has no primary key, so the journal would not record its changes",
     "SELECT name FROM sqlite_schema t WHERE type = 'table' AND name NOT GLOB 'sqlite_*'"
     " AND NOT EXISTS (SELECT 1 FROM pragma_table_info(t.name) WHERE pk)"},
    {"has a second unique index, against which a swap of two values could not be replayed",
     "SELECT t.name FROM sqlite_schema t, pragma_index_list(t.name) i"
     " WHERE t.type = 'table' AND i.\"unique\" AND i.origin != 'pk'"},
    {"has a generated column, which the journal cannot record",
     "SELECT t.name FROM sqlite_schema t, pragma_table_xinfo(t.name) c"
     " WHERE t.type = 'table' AND c.hidden"},
    {"has a trigger, whose changes a replay would make twice",
     "SELECT tbl_name FROM sqlite_schema WHERE type = 'trigger'"},
    {"has left page 2, where ReadStatePage looks for it; change it only with ALTER TABLE",
     "SELECT name FROM sqlite_schema WHERE name = 'state' AND rootpage != 2"},
}};

Status RefuseNewer(uint64_t version, size_t newest) {
  if (version <= newest) return {};
  return Fail(Code::kTooNew,
              "the catalog has schema version {}, and this program reads up to {}; upgrade "
              "archivefs",
              version, newest);
}

Result<uint64_t> SchemaVersionOf(Database& db) { return db.One<uint64_t>("PRAGMA user_version"); }

Result<std::vector<TableDefinition>> TableDefinitions(Database& db) {
  return db.All<TableDefinition>("SELECT name, sql FROM sqlite_schema WHERE type = 'table'");
}

Status CheckSchemaRules(Database& db) {
  for (const SchemaRule& rule : kSchemaRules) {
    const std::optional<std::string> table = TRY(db.Find<std::string>(rule.query));
    if (table) return Fail(Code::kInvalid, "the table {} {}", *table, rule.violation);
  }
  return {};
}

// ADD COLUMN leaves the existing rows as they are, and SQLite supplies the default when it reads
// one. Before SQLite 3.47 the session extension does not: for an UPDATE or DELETE of such a row it
// records NULL as the old value, and the replay then fails with a conflict. An UPDATE that changes
// nothing stores the row again with all its columns.
Status RewriteRows(Database& db, const std::string& table) {
  const auto defaults =
      TRY(db.One<int>("SELECT count(dflt_value) FROM pragma_table_info(CAST(? AS TEXT))", table));
  if (defaults == 0) return {};  // NULL is then the right value.
  const auto column = TRY(db.One<std::string>(
      "SELECT name FROM pragma_table_info(CAST(? AS TEXT)) ORDER BY cid DESC", table));
  return db.Execute(fmt::format(R"(UPDATE "{0}" SET "{1}" = "{1}")", table, column).c_str());
}

Status RunSteps(Database& db, std::span<const char* const> steps, size_t first) {
  TRY(db.Execute("BEGIN"));
  const std::vector<TableDefinition> before = TRY(TableDefinitions(db));
  for (const char* step : steps.subspan(first)) TRY(db.Execute(step));
  TRY(CheckSchemaRules(db));
  for (const TableDefinition& table : TRY(TableDefinitions(db))) {
    if (std::ranges::count(before, table) == 0) TRY(RewriteRows(db, table.name));
  }
  TRY(db.Execute("UPDATE groups SET backup_first = 0"));
  TRY(db.Execute(fmt::format("UPDATE state SET journal_offset = {}", kNoJournalRecord).c_str()));
  return db.Execute(fmt::format("PRAGMA user_version = {}; COMMIT", steps.size()).c_str());
}

}  // namespace

Status CheckSchemaVersion(Env& env, const Path& path) {
  constexpr uint64_t kUserVersionOffset = 60;
  const auto file = TRY(env.Open(path, OpenMode::kRead));
  // The lowest version among the mirrors counts, so that a flipped bit in one of them is not
  // mistaken for a later version.
  uint64_t lowest = UINT64_MAX;
  for (size_t copy = 0; copy < file->copies(); ++copy) {
    std::array<uint8_t, 4> field{};
    if (!file->ReadCopy(copy, kUserVersionOffset, field)) continue;
    uint64_t version = 0;
    for (const uint8_t byte : field) version = version << 8 | byte;
    lowest = std::min(lowest, version);
  }
  return lowest == UINT64_MAX ? Status() : RefuseNewer(lowest, SchemaSteps().size());
}

Status CheckSchemaVersion(Database& db) {
  return RefuseNewer(TRY(SchemaVersionOf(db)), SchemaSteps().size());
}

Result<bool> Migrate(Database& db, std::span<const char* const> steps) {
  const uint64_t version = TRY(SchemaVersionOf(db));
  TRY(RefuseNewer(version, steps.size()));
  if (version == steps.size()) return false;
  const Status migrated = RunSteps(db, steps, version);
  if (migrated) return true;
  if (version == 0) return Fail(migrated.error());  // The catalog was being created.
  return Fail(
      fmt::format("cannot upgrade the catalog from schema version {} to {}", version, steps.size()),
      migrated.error());
}

}  // namespace archivefs
