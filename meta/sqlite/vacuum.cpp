#include "meta/sqlite/vacuum.h"

#include "meta/sqlite/files.h"
#include "meta/sqlite/wal.h"

namespace archivefs {
namespace {

constexpr const char* kVacuumFile = "vacuum.db";
constexpr const char* kVacuumJournalFile = "vacuum.db-journal";
constexpr const char* kVacuumWalFile = "vacuum.db-wal";

}  // namespace

Result<std::unique_ptr<Database>> WriteVacuumedCopy(Env& env, std::shared_ptr<File> image) {
  TRY(RemoveVacuumFiles(env));
  TRY(TRY(Database::OpenImage(env, std::move(image)))
          ->Execute(fmt::format("VACUUM INTO '{}'", kVacuumFile).c_str()));
  auto copy = TRY(Database::Open(env, kVacuumFile, Database::Mode::kReadWrite));
  // SQLite creates the tables in their original order, but does not promise to.
  if (TRY(copy->One<int>("SELECT rootpage FROM sqlite_schema WHERE name = 'state'")) != 2) {
    return Fail(Code::kInvalid, "this version of SQLite would move the table `state` off page 2");
  }
  return copy;
}

Result<std::unique_ptr<File>> FinishVacuumedCopy(Env& env, std::unique_ptr<Database> copy) {
  TRY(copy->Checkpoint(/*truncate_wal=*/true));
  copy.reset();
  std::unique_ptr<File> file = TRY(env.Open(kVacuumFile, OpenMode::kRead));
  const uint64_t size = TRY(file->Size());
  const auto wal = TRY(env.Open(kCatalogWalFile, OpenMode::kReadWrite));
  const Status allocated = wal->Allocate(WalSizeFor(size));
  if (allocated) return file;
  static_cast<void>(wal->Truncate(0));  // A failed Allocate may have taken part of the space.
  return Fail(allocated.error());
}

Status RemoveVacuumFiles(Env& env) {
  for (const char* file : {kVacuumJournalFile, kVacuumWalFile, kVacuumFile}) {
    if (env.Stat(file)) TRY(env.Remove(file));
  }
  return {};
}

}  // namespace archivefs
