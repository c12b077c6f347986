// The snapshots of the tree. The recovery point is one of them.
#pragma once

#include <cstdint>
#include <optional>
#include <tuple>
#include <vector>

#include "base/result.h"
#include "meta/sqlite/backup_need.h"
#include "meta/state.h"

namespace archivefs {

class Database;

enum class SnapshotKind {
  // The state that recovery goes back to when the log is lost. All its bytes are on the data disks.
  // There is exactly one.
  kRecoveryPoint = 0,
  // Becomes the recovery point once the bytes that it refers to have been destaged.
  kPending = 1,
  // Sees nothing any more. The row stays until the history that only it needed has been purged.
  kReleased = 2,
};

// The tree as it was at the end of an epoch. RowHistory keeps the rows that it sees.
struct Snapshot {
  uint64_t epoch = 0;
  SnapshotKind kind = SnapshotKind::kPending;
  int64_t time = 0;
  uint64_t sequence = 0;     // The commit that gave it its present kind.
  uint64_t next_blob = 0;    // When it was taken, it referred to no blob from this id on.
  int64_t first_change = 0;  // When the tree first changed after it, or 0.

  static auto Columns(auto& r) {
    return std::tie(r.epoch, r.kind, r.time, r.sequence, r.next_blob, r.first_change);
  }
};

// The rows are few, and are kept in memory as well.
class SnapshotTable {
 public:
  SnapshotTable(Database& db, CatalogState& state) : db_(db), state_(state) {}

  Status Load();

  const std::vector<Snapshot>& all() const { return rows_; }  // Oldest first.
  std::optional<Snapshot> Find(SnapshotKind kind) const;      // The oldest of that kind.
  Snapshot recovery_point() const { return Find(SnapshotKind::kRecoveryPoint).value(); }

  // The epoch of the latest snapshot that is not released. A snapshot sees each row of the tree
  // that was born in that epoch or before.
  uint64_t latest_epoch() const;

  // Whether the tree has changed since the recovery point, committed or not.
  bool changed_since_recovery_point() const;

  // Ends the current epoch with a pending snapshot. Use Catalog::TakeSnapshot, which first stores
  // the rows that are held in memory.
  Result<Snapshot> Insert(int64_t now);

  // Makes a pending snapshot the recovery point, and releases the one before.
  Status MakeRecoveryPoint(uint64_t epoch, Backup backup);

  Status Release(uint64_t epoch);
  Status Remove(uint64_t epoch);

  // The tables of the tree call NoteChange. Flush, which the catalog calls before it commits, gives
  // those changes their time.
  void NoteChange() { changed_ = true; }
  Status Flush(int64_t now);

 private:
  Status SetKind(uint64_t epoch, SnapshotKind kind, Backup backup);
  Status Store(const Snapshot& snapshot, Backup backup);

  Database& db_;
  CatalogState& state_;
  std::vector<Snapshot> rows_;
  bool changed_ = false;
};

}  // namespace archivefs
