#include "meta/restore.h"

#include <algorithm>

#include "meta/migration.h"
#include "meta/sqlite/changes.h"
#include "meta/sqlite/database.h"
#include "meta/sqlite/files.h"

namespace archivefs {
namespace {

constexpr const char* kRestoredFile = "restored.db";
constexpr const char* kRestoredWalFile = "restored.db-wal";

}  // namespace

Status ReplayJournal(Database& db, const ByteSource& changes, uint64_t size, uint64_t& sequence) {
  TRY(db.Execute("BEGIN"));
  Status replayed = [&]() -> Status {
    for (uint64_t offset = 0; offset < size;) {
      const JournalRecord record = TRY(ReadJournalRecord(changes, size, offset));
      offset = record.end;
      if (record.sequence <= sequence) continue;
      if (record.sequence != sequence + 1) {
        return Fail(Code::kCorrupt, "commit {} is missing", sequence + 1);
      }
      TRY(ApplyChangeset(db, AsBytes(record.changeset)));
      sequence = record.sequence;
    }
    return {};
  }();
  TRY(db.Execute("COMMIT"));
  return replayed;
}

CatalogRestorer::CatalogRestorer(Env& env, std::unique_ptr<Database> db, uint64_t sequence)
    : env_(env), db_(std::move(db)), sequence_(sequence) {}

CatalogRestorer::~CatalogRestorer() = default;

Result<std::unique_ptr<CatalogRestorer>> CatalogRestorer::Begin(Env& env, const ByteSource& copy,
                                                                uint64_t size) {
  TRY(RemoveIfPresent(env, kRestoredWalFile));
  const auto file = TRY(env.Open(kRestoredFile, OpenMode::kReplace));
  const Buffer buffer(std::min(size, 4 * kMiB));
  for (uint64_t offset = 0; offset < size; offset += buffer.size()) {
    const MutableBytes part = buffer.span().first(std::min(buffer.size(), size - offset));
    TRY(copy(offset, part));
    TRY(file->Write(offset, part));
  }
  TRY(file->Sync());
  TRY(CheckSchemaVersion(env, kRestoredFile));
  auto db = TRY(Database::Open(env, kRestoredFile, Database::Mode::kReadWrite));
  TRY(db->Execute("PRAGMA wal_autocheckpoint = 8192"));
  const auto sequence = TRY(db->One<uint64_t>("SELECT sequence FROM state"));
  return std::unique_ptr<CatalogRestorer>(new CatalogRestorer(env, std::move(db), sequence));
}

Status CatalogRestorer::Replay(const ByteSource& changes, uint64_t size) {
  return ReplayJournal(*db_, changes, size, sequence_);
}

Status CatalogRestorer::Install(std::unique_ptr<CatalogRestorer> restorer,
                                std::string_view old_suffix) {
  Env& env = restorer->env_;
  TRY(restorer->db_->Execute("PRAGMA wal_checkpoint(TRUNCATE)"));
  restorer.reset();
  // Rename one file at a time, durably, and the main file first. A crash then leaves no catalog at
  // all, rather than a main file without its WAL or beside another catalog's WAL.
  for (const char* file : {kCatalogFile, kCatalogWalFile, kJournalFile}) {
    if (env.Stat(file).Is(Code::kNotFound)) continue;
    TRY(env.Rename(file, fmt::format("{}{}", file, old_suffix)));
    TRY(env.SyncDirectory("."));
  }
  TRY(env.Rename(kRestoredFile, kCatalogFile));
  return env.SyncDirectory(".");
}

}  // namespace archivefs
