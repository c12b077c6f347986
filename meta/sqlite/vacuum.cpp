#include "meta/sqlite/vacuum.h"

#include <sqlite3.h>

#include <memory>

#include "meta/sqlite/files.h"
#include "meta/sqlite/pages.h"

namespace archivefs {
namespace {

constexpr const char* kVacuumFile = "vacuum.db";
constexpr const char* kVacuumJournalFile = "vacuum.db-journal";

// This is more than a page and its frame header take in the WAL.
constexpr uint64_t kWalBytesPerPage = kPageSize + 64;

// Uses a connection of its own, because any error makes a Database refuse further changes.
Status WriteVacuumedCopy(Env& env) {
  const auto image = TRY(Database::Open(env, kCatalogFile, Database::Mode::kImage));
  return image->Execute(fmt::format("VACUUM INTO '{}'", kVacuumFile).c_str());
}

Status InstallVacuumedCopy(Env& env, Database& db) {
  const auto copy = TRY(Database::Open(env, kVacuumFile, Database::Mode::kImage));
  // SQLite creates the tables in their original order, but does not promise to.
  if (TRY(copy->One<int>("SELECT rootpage FROM sqlite_schema WHERE name = 'state'")) != 2) {
    return Fail(Code::kInvalid, "this version of SQLite would move the table `state` off page 2");
  }
  const auto pages = TRY(copy->One<uint64_t>("PRAGMA page_count"));
  TRY(TRY(env.Open(kCatalogWalFile, OpenMode::kReadWrite))->Allocate(pages * kWalBytesPerPage));

  sqlite3_backup* backup = sqlite3_backup_init(db.handle(), "main", copy->handle(), "main");
  if (backup == nullptr) return db.ToStatus(sqlite3_errcode(db.handle()));
  const int stepped = sqlite3_backup_step(backup, -1);
  const int finished = sqlite3_backup_finish(backup);
  return db.ToStatus(stepped == SQLITE_DONE ? finished : stepped);
}

}  // namespace

Status Vacuum(Env& env, Database& db) {
  TRY(RemoveVacuumFiles(env));
  Status vacuumed = WriteVacuumedCopy(env);
  if (vacuumed) vacuumed = InstallVacuumedCopy(env, db);
  const Status removed = RemoveVacuumFiles(env);
  return vacuumed ? removed : vacuumed;
}

Status RemoveVacuumFiles(Env& env) {
  for (const char* file : {kVacuumJournalFile, kVacuumFile}) {
    if (env.Stat(file)) TRY(env.Remove(file));
  }
  return {};
}

}  // namespace archivefs
