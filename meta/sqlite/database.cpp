#include "meta/sqlite/database.h"

#include <sqlite3.h>

#include "meta/sqlite/files.h"
#include "meta/sqlite/pages.h"
#include "meta/sqlite/vfs.h"

namespace archivefs {
namespace {

// Exclusive locking lets WAL mode work without shared memory. Automatic checkpoints are off because
// the main file must not change while a backup reads it; Catalog decides when to checkpoint.
constexpr const char* kWriterSettings = R"(
  PRAGMA locking_mode = EXCLUSIVE;
  PRAGMA journal_mode = WAL;
  PRAGMA synchronous = FULL;
  PRAGMA wal_autocheckpoint = 0;
  PRAGMA secure_delete = OFF;
  PRAGMA cache_size = -49152;
)";

// SQLite reports its progress after this many steps of its virtual machine.
constexpr int kStepsPerReport = 128;

int CountSteps(void* work) {
  *static_cast<uint64_t*>(work) += kStepsPerReport;
  return 0;
}

}  // namespace

Database::Database(Env& env) {
  // SQLite's memory statistics take a global lock at each allocation, so turn them off. The call
  // has no effect once SQLite is in use.
  [[maybe_unused]] static const int configured = sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
  vfs_ = std::make_unique<Vfs>(env);
}

Result<std::unique_ptr<Database>> Database::Open(Env& env, const Path& path, Mode mode) {
  std::unique_ptr<Database> db(new Database(env));
  TRY(db->Connect(path, mode));
  return db;
}

Result<std::unique_ptr<Database>> Database::OpenImage(Env& env, std::shared_ptr<File> file) {
  std::unique_ptr<Database> db(new Database(env));
  db->writes().Substitute(kCatalogFile, std::move(file));
  TRY(db->Connect(kCatalogFile, Mode::kImage));
  return db;
}

Status Database::Connect(const Path& path, Mode mode) {
  int flags = SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_URI;
  flags |= mode == Mode::kImage ? SQLITE_OPEN_READONLY : SQLITE_OPEN_READWRITE;
  if (mode == Mode::kCreate) flags |= SQLITE_OPEN_CREATE;
  const std::string name =
      mode == Mode::kImage ? fmt::format("file:{}?immutable=1", path.string()) : path.string();
  TRY(ToStatus(sqlite3_open_v2(name.c_str(), &handle_, flags, vfs_->name())));
  sqlite3_rollback_hook(
      handle_, [](void* flag) { *static_cast<bool*>(flag) = true; }, &rolled_back_);
  sqlite3_progress_handler(handle_, kStepsPerReport, CountSteps, &work_);
  if (mode == Mode::kCreate) {
    TRY(Execute(fmt::format("PRAGMA page_size = {}", kPageSize).c_str()));
    int reserved = kPageChecksumSize;
    TRY(ToStatus(sqlite3_file_control(handle_, "main", SQLITE_FCNTL_RESERVE_BYTES, &reserved)));
  }
  TRY(Execute("PRAGMA temp_store = MEMORY"));
  if (mode == Mode::kImage) return {};
  TRY(Execute(kWriterSettings));
  sqlite3_wal_hook(
      handle_,
      [](void* bytes, sqlite3*, const char*, int pages) {
        *static_cast<uint64_t*>(bytes) = static_cast<uint64_t>(pages) * kPageSize;
        return SQLITE_OK;
      },
      &wal_bytes_);
  return {};
}

void Database::Disconnect(bool keep_wal) {
  for (const auto& [sql, statement] : statements_) sqlite3_finalize(statement);
  statements_.clear();
  if (keep_wal) sqlite3_db_config(handle_, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr);
  sqlite3_close(std::exchange(handle_, nullptr));
}

Database::~Database() {
  // After a failure the files are left as they are, for the next start to recover.
  Disconnect(failure_ || keeps_wal_ || !writes().StopDeferring());
}

WriteQueue& Database::writes() { return vfs_->queue(); }

Status Database::Checkpoint(bool truncate_wal) {
  if (failure_) return Fail(*failure_);
  wal_bytes_ = 0;
  const int mode = truncate_wal ? SQLITE_CHECKPOINT_TRUNCATE : SQLITE_CHECKPOINT_RESTART;
  return ToStatus(sqlite3_wal_checkpoint_v2(handle_, "main", mode, nullptr, nullptr));
}

Status Database::ReplaceCatalog(std::unique_ptr<File> source) {
  const Result<uint64_t> size = source->Size();
  if (!size) return Abandon(size.error());
  writes().ReplaceCatalog(std::move(source), *size);
  Disconnect(/*keep_wal=*/true);
  rolled_back_ = false;
  return Connect(kCatalogFile, Mode::kReadWrite);
}

Status Database::Execute(const char* sql) {
  if (failure_) return Fail(*failure_);
  return ToStatus(sqlite3_exec(handle_, sql, nullptr, nullptr, nullptr));
}

Failure Database::Abandon(Error error) {
  if (!failure_) failure_ = error;
  return Fail(std::move(error));
}

Status Database::ToStatus(int code) {
  if (code == SQLITE_OK) return {};
  if (std::optional<Error> cause = vfs_->TakeError()) return Abandon(std::move(*cause));
  const bool damaged = code == SQLITE_CORRUPT || code == SQLITE_NOTADB;
  const bool described = handle_ != nullptr && sqlite3_errcode(handle_) == code;
  return Abandon(
      {damaged ? Code::kCorrupt : Code::kIo,
       fmt::format("the catalog: {}", described ? sqlite3_errmsg(handle_) : sqlite3_errstr(code))});
}

void Database::ResetChanges() {
  changes_ = 0;
  pending_bytes_ = 0;
  needs_backup_ = false;
}

Result<sqlite3_stmt*> Database::Prepare(const char* sql) {
  sqlite3_stmt*& statement = statements_[sql];
  if (statement == nullptr) {
    TRY(ToStatus(
        sqlite3_prepare_v3(handle_, sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, nullptr)));
  }
  return statement;
}

Result<bool> Database::Step(sqlite3_stmt* statement) {
  if (sqlite3_step(statement) == SQLITE_ROW) return true;
  TRY(ToStatus(sqlite3_reset(statement)));
  return false;
}

Status Database::Finish(sqlite3_stmt* statement) {
  while (TRY(Step(statement))) {
  }
  return {};
}

void Database::Reset(sqlite3_stmt* statement) { sqlite3_reset(statement); }

int Database::ParameterCount(sqlite3_stmt* statement) {
  return sqlite3_bind_parameter_count(statement);
}

void Database::BindInteger(sqlite3_stmt* statement, int index, int64_t value) {
  sqlite3_bind_int64(statement, index, value);
}

void Database::BindBytes(sqlite3_stmt* statement, int index, std::string_view value) {
  // A null pointer would bind NULL.
  sqlite3_bind_blob64(statement, index, value.empty() ? "" : value.data(), value.size(),
                      SQLITE_STATIC);
}

int64_t Database::LoadInteger(sqlite3_stmt* statement, int column) {
  return sqlite3_column_int64(statement, column);
}

std::string_view Database::LoadBytes(sqlite3_stmt* statement, int column) {
  const auto* bytes = static_cast<const char*>(sqlite3_column_blob(statement, column));
  return {bytes, static_cast<size_t>(sqlite3_column_bytes(statement, column))};
}

}  // namespace archivefs
