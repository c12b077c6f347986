// The snapshots of the tree: the named ones that users see, and the recovery point.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "base/result.h"
#include "meta/sqlite/backup_need.h"
#include "meta/tree/snapshot_ids.h"
#include "meta/tree/state.h"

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
  // One that users see.
  kNamed = 3,
  // A named snapshot that has been deleted, and some of whose bytes may still count as retained.
  kDeleting = 4,
  // A deleted snapshot that is kept while it is part of the recovery point or of the pending one. A
  // rollback may undo the restores that were made from it, so it must undo the deletion too.
  kDeleted = 5,
};

// The tree as it was at the end of an epoch. RowHistory keeps the rows that it sees.
struct Snapshot {
  uint64_t epoch = 0;
  SnapshotKind kind = SnapshotKind::kPending;
  int64_t time = 0;
  uint64_t sequence = 0;   // The commit that gave it its present kind.
  uint64_t next_blob = 0;  // When it was taken, it referred to no blob from this id on.
  // When the tree first changed after it, or 0. For the recovery point and the pending snapshot, a
  // user's change to the named snapshots counts too.
  int64_t first_change = 0;

  // The remaining fields are set only in snapshots that are or were named.
  std::string name;
  uint64_t next_cookie = 0;  // It has no directory entry from this cookie on.
  // The generation of all its files. It is random, because after a crash or a recovery another
  // snapshot may get the same number.
  uint32_t generation = 0;
  uint32_t automatic = 0;    // If the schedule took it, the Periods that it ends. Otherwise 0.
  int64_t locked_until = 0;  // It cannot be deleted before this time.
  uint64_t died = 0;         // The epoch in which it was deleted, or 0.

  // These are set only in automatic snapshots. See SteadyTime.
  int64_t steady_time = 0;
  bool time_is_synchronized = false;

  SnapshotNumber number() const {
    return SnapshotNumber{static_cast<uint32_t>(1 + epoch % kMaxSnapshotNumber)};
  }
  InodeId root() const { return IdInSnapshot(number(), kRootInode); }

  static auto Columns(auto& r) {
    return std::tie(r.epoch, r.kind, r.time, r.sequence, r.next_blob, r.first_change, r.name,
                    r.next_cookie, r.generation, r.automatic, r.locked_until, r.died, r.steady_time,
                    r.time_is_synchronized);
  }
};

// The rows are kept in memory as well. A pointer or reference to one lasts until the next change.
class SnapshotTable {
 public:
  SnapshotTable(Database& db, CatalogState& state) : db_(db), state_(state) {}
  Status Load();

  const std::map<uint64_t, Snapshot>& all() const { return rows_; }  // By epoch.
  const std::set<uint64_t>& epochs(SnapshotKind kind) const {
    return by_kind_.at(static_cast<size_t>(kind));
  }
  std::optional<Snapshot> Find(SnapshotKind kind) const;  // The oldest of that kind.
  Snapshot recovery_point() const { return Find(SnapshotKind::kRecoveryPoint).value(); }

  // These find only named snapshots, and return null if there is none.
  const Snapshot* Named(std::string_view name) const;
  const Snapshot* Named(SnapshotNumber number) const;
  const Snapshot* latest_named() const;
  std::vector<Snapshot> AllNamed() const;  // Oldest first.

  // The epoch of the latest snapshot that is not released. A snapshot sees each row of the tree
  // that was born in that epoch or before.
  uint64_t latest_epoch() const;
  // Whether the tree has changed since a snapshot, committed or not.
  bool HasTreeChangedSince(const Snapshot& snapshot) const {
    return tree_changed_ || snapshot.first_change != 0;
  }
  // Rises with each change to the tree, from 0 when the catalog is opened.
  uint64_t tree_changes() const { return tree_changes_; }
  // Whether a named snapshot has been taken or deleted since the recovery point.
  bool named_changed_since_recovery_point() const;
  // Whether a rollback to the recovery point would undo anything.
  bool changed_since_recovery_point() const;

  // Ends the current epoch with a snapshot, of which the caller has set the kind and the time, and
  // for a named one the unused name and `automatic`. Use Catalog::TakeSnapshot, which first stores
  // the rows that are held in memory. An automatic snapshot does not make a backup due.
  Result<Snapshot> Insert(Snapshot snapshot);

  // Makes a pending snapshot the recovery point, and releases the one before.
  Status MakeRecoveryPoint(uint64_t epoch, Backup backup);
  Status Release(uint64_t epoch);
  Status Remove(uint64_t epoch);

  // These two change a named snapshot, and leave it to the caller to honour its lock. A deleted
  // snapshot is out of sight at once, and Catalog::PurgeHistory does the rest.
  Status SetLock(uint64_t epoch, int64_t until);
  Status Delete(uint64_t epoch, Backup backup);
  // Sets these bits in Snapshot::automatic.
  Status AddPeriods(uint64_t epoch, uint32_t periods);
  // Notes that no byte counts as retained any more for a snapshot that was being deleted.
  Status FinishDeleting(uint64_t epoch);
  // The oldest deleted snapshot that no rollback could bring back.
  std::optional<uint64_t> FindDeletedForGood() const;

  // Drops the snapshots after `epoch`, and brings back the earlier ones that were deleted after it.
  Status RollBack(uint64_t epoch);

  // The tables of the tree call NoteChange. Flush, which the catalog calls before it commits, gives
  // those changes their time.
  void NoteChange() {
    tree_changed_ = true;
    ++tree_changes_;
  }
  Status Flush(int64_t now);

 private:
  static constexpr size_t kKinds = 6;

  Status SetKind(Snapshot snapshot, SnapshotKind kind, Backup backup);
  Status Store(const Snapshot& snapshot, Backup backup);
  void Remember(const Snapshot& snapshot);
  void Forget(uint64_t epoch);

  Database& db_;
  CatalogState& state_;
  std::map<uint64_t, Snapshot> rows_;
  // These four hold epochs.
  std::array<std::set<uint64_t>, kKinds> by_kind_;
  std::map<std::string, uint64_t, std::less<>> by_name_;
  std::map<SnapshotNumber, uint64_t> by_number_;
  std::set<uint64_t> unchanged_;  // The snapshots whose first_change is 0.
  uint64_t tree_changes_ = 0;
  // What has changed since the last Flush.
  bool tree_changed_ = false;
  bool named_changed_ = false;
};

}  // namespace archivefs
