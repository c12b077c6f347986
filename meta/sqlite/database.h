// A thin, typed layer over one SQLite connection. For use inside meta/ only.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <unordered_map>
#include <vector>

#include "base/check.h"
#include "base/env.h"
#include "base/result.h"
#include "meta/sqlite/backup_need.h"

struct sqlite3;
struct sqlite3_stmt;

namespace archivefs {

class Vfs;
class WriteQueue;

// A record lists its columns by a static `Columns(record)` that ties its fields, in order.
template <typename T>
concept Record = requires(T& record) {
  T::Columns(record);
};

// Not thread-safe. Values reach SQL only as bound parameters; strings are bound as BLOBs. `sql`
// must be a string literal: its address finds the prepared statement.
//
// After any error, every later change fails, so that half an operation is never committed.
class Database {
 public:
  enum class Mode {
    kCreate,
    kReadWrite,
    kImage,  // Reads the main file as it stands. It must not change meanwhile.
  };

  static Result<std::unique_ptr<Database>> Open(Env& env, const Path& path, Mode mode);

  // Opens in Mode::kImage a main file that is open already. Any other files are made in `env`.
  static Result<std::unique_ptr<Database>> OpenImage(Env& env, std::shared_ptr<File> file);

  ~Database();

  // Runs statements that take no parameters.
  Status Execute(const char* sql);

  // Runs a statement that changes rows.
  template <typename... Args>
  Status Change(Backup backup, const char* sql, const Args&... args) {
    if (backup == Backup::kRequired) needs_backup_ = true;
    if (failure_) return Fail(*failure_);
    ++changes_;
    TRY(Finish(TRY(Start(sql, args...))));
    return after_change_ ? after_change_() : Status();
  }

  // Has `hook` called after each Change. Null ends that.
  void AfterEachChange(std::function<Status()> hook) { after_change_ = std::move(hook); }

  // Counts a Backup::kRequired change that a table holds in its RowCache and will store before the
  // commit.
  Status CountDeferredChange() {
    if (failure_) return Fail(*failure_);
    needs_backup_ = true;
    ++changes_;
    return {};
  }

  // Whether an error has rolled the transaction back. The tables must then drop their cached rows.
  bool rolled_back() const { return rolled_back_; }

  template <typename T, typename... Args>
  Result<std::vector<T>> All(const char* sql, const Args&... args) {
    sqlite3_stmt* statement = TRY(Start(sql, args...));
    std::vector<T> rows;
    while (TRY(Step(statement))) {
      int column = 0;
      Load(statement, column, rows.emplace_back());
    }
    return rows;
  }

  // Calls `visit` for each row until it returns false, and returns whether it never did. `visit`
  // must not use the database.
  template <typename T, typename... Args>
  Result<bool> ForEach(const auto& visit, const char* sql, const Args&... args) {
    sqlite3_stmt* statement = TRY(Start(sql, args...));
    while (TRY(Step(statement))) {
      int column = 0;
      T row{};
      Load(statement, column, row);
      if (visit(row)) continue;
      Reset(statement);
      return false;
    }
    return true;
  }

  // Returns the first row, if there is one.
  template <typename T, typename... Args>
  Result<std::optional<T>> Find(const char* sql, const Args&... args) {
    sqlite3_stmt* statement = TRY(Start(sql, args...));
    std::optional<T> row;
    if (TRY(Step(statement))) {
      int column = 0;
      Load(statement, column, row.emplace());
      Reset(statement);
    }
    return row;
  }

  // Returns the first row. If there is none the catalog is corrupt, and later changes are refused.
  template <typename T, typename... Args>
  Result<T> One(const char* sql, const Args&... args) {
    std::optional<T> row = TRY(Find<T>(sql, args...));
    if (!row) return Abandon({Code::kCorrupt, fmt::format("the catalog has no row for {}", sql)});
    return std::move(*row);
  }

  // Refuses all later changes, and returns `error`.
  Failure Abandon(Error error);
  const std::optional<Error>& failure() const { return failure_; }

  // Turns an SQLite result code into a Status.
  Status ToStatus(int code);

  // These three describe the changes made since the last ResetChanges. pending_bytes is the sum of
  // the calls of Charge.
  uint64_t changes() const { return changes_; }
  uint64_t pending_bytes() const { return pending_bytes_; }
  bool needs_backup() const { return needs_backup_; }
  void ResetChanges();

  // Copies the WAL to the main file. No transaction may be open.
  Status Checkpoint(bool truncate_wal);
  uint64_t wal_bytes() const { return wal_bytes_; }

  // Sets whether closing the connection leaves the WAL as it is, without a checkpoint.
  void KeepWalOnClose(bool keep) { keeps_wal_ = keep; }

  WriteQueue& writes();

  // Drops the open transaction, and connects again to the catalog as it is in the main file
  // `source`. WriteQueue::ReplaceCatalog has the conditions. This changes handle().
  Status ReplaceCatalog(std::unique_ptr<File> source);

  // Notes that the open transaction has grown by this many bytes, or that its commit has gained as
  // much work as that would cause.
  void Charge(uint64_t bytes) {
    pending_bytes_ += bytes;
    work_ += bytes;
  }

  // Measures all that the connection has done, without a clock: the steps of SQLite's virtual
  // machine, plus the bytes charged. A unit takes some tens of nanoseconds.
  uint64_t work() const { return work_; }

  sqlite3* handle() const { return handle_; }

 private:
  explicit Database(Env& env);

  Status Connect(const Path& path, Mode mode);
  void Disconnect(bool keep_wal);

  template <typename... Args>
  Result<sqlite3_stmt*> Start(const char* sql, const Args&... args) {
    sqlite3_stmt* statement = TRY(Prepare(sql));
    int index = 1;
    (Bind(statement, index, args), ...);
    // This catches a field that was added to a record but not to a statement that stores it.
    CHECK(index - 1 == ParameterCount(statement));
    return statement;
  }

  template <typename T>
  static void Bind(sqlite3_stmt* statement, int& index, const T& value) {
    if constexpr (Record<T>) {
      std::apply([&](auto&... field) { (Bind(statement, index, field), ...); }, T::Columns(value));
    } else if constexpr (std::is_convertible_v<T, std::string_view>) {
      BindBytes(statement, index++, value);
    } else {
      BindInteger(statement, index++, static_cast<int64_t>(value));
    }
  }

  template <typename T>
  static void Load(sqlite3_stmt* statement, int& column, T& value) {
    if constexpr (Record<T>) {
      std::apply([&](auto&... field) { (Load(statement, column, field), ...); }, T::Columns(value));
    } else if constexpr (std::is_same_v<T, std::string>) {
      value = LoadBytes(statement, column++);
    } else {
      value = static_cast<T>(LoadInteger(statement, column++));
    }
  }

  Result<sqlite3_stmt*> Prepare(const char* sql);
  Result<bool> Step(sqlite3_stmt* statement);  // Resets the statement unless there is a row.
  Status Finish(sqlite3_stmt* statement);
  static void Reset(sqlite3_stmt* statement);
  static int ParameterCount(sqlite3_stmt* statement);
  static void BindInteger(sqlite3_stmt* statement, int index, int64_t value);
  static void BindBytes(sqlite3_stmt* statement, int index, std::string_view value);
  static int64_t LoadInteger(sqlite3_stmt* statement, int column);
  static std::string_view LoadBytes(sqlite3_stmt* statement, int column);

  std::unique_ptr<Vfs> vfs_;
  sqlite3* handle_ = nullptr;
  std::unordered_map<const char*, sqlite3_stmt*> statements_;
  std::optional<Error> failure_;
  std::function<Status()> after_change_;
  uint64_t changes_ = 0;
  uint64_t pending_bytes_ = 0;
  uint64_t work_ = 0;
  bool needs_backup_ = false;
  bool rolled_back_ = false;
  bool keeps_wal_ = false;
  uint64_t wal_bytes_ = 0;
};

// Bounds one batch of a long job to a few milliseconds, whether its rows are large or small, and
// however many other rows each of them makes the job read. That is about 300 extents.
class WorkBudget {
 public:
  static constexpr uint64_t kWork = uint64_t{1} << 17;

  explicit WorkBudget(const Database& db) : db_(db), end_(db.work() + kWork) {}

  bool spent() const { return db_.work() >= end_; }

 private:
  const Database& db_;
  const uint64_t end_;
};

}  // namespace archivefs
