// Row versioning, which makes a snapshot cost one row.
//
// Each row of the tree's five tables has the epoch in which it was `born`. Before a row that some
// snapshot sees is changed or deleted, it is copied to the table's history, with the epoch in which
// it `died`. The snapshot of epoch E sees the rows with born <= E in the tree, and those with
// born <= E < died in the history.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <tuple>

#include "meta/sqlite/database.h"
#include "meta/tree/snapshot_table.h"

namespace archivefs {

enum class TreeTable { kInodes, kNames, kSymlinks, kXattrs, kExtents };

// The history rows that lie between two snapshots, so that neither sees them.
struct UnseenRows {
  uint64_t died_after = 0;
  uint64_t died_until = 0;
  int64_t born_after = 0;  // -1 if there is no earlier snapshot.

  bool operator==(const UnseenRows&) const = default;
};

// The primary key of a row in any table's history. The parts that a table lacks are 0 or empty.
struct HistoryKey {
  uint64_t died = 0;
  uint64_t first = 0;
  uint64_t second = 0;
  std::string name;

  static auto Columns(auto& r) { return std::tie(r.died, r.first, r.second, r.name); }
};

// For use inside meta/ only.
class RowHistory {
 public:
  RowHistory(Database& db, const CatalogState& state, SnapshotTable& snapshots)
      : db_(db), state_(state), snapshots_(snapshots) {}

  // The epoch in which a row that is inserted or changed now is born. Calling this, or Preserve,
  // notes that the tree has changed.
  uint64_t Birth() {
    snapshots_.NoteChange();
    return state_.epoch;
  }

  bool IsSeenBySnapshot(uint64_t born) const { return born <= snapshots_.latest_epoch(); }
  bool IsSeenByNamedSnapshot(uint64_t born) const {
    const Snapshot* const latest = snapshots_.latest_named();
    return latest != nullptr && born <= latest->epoch;
  }

  // Call this before changing or deleting the row with this primary key. ExtentTable does without
  // it, because it preserves only the part of an extent that is cut out.
  template <typename... Key>
  Status Preserve(TreeTable table, const Key&... key) {
    return db_.Change(Backup::kLazy, PreserveSql(table), Birth(), snapshots_.latest_epoch(),
                      key...);
  }

  // Works on rows of the history, from the first on, until the budget is spent. Returns how many it
  // has done, which is at least one if there is one.
  using RowWork = std::function<Result<size_t>(std::span<const HistoryKey>, const WorkBudget&)>;

  // Deletes one batch of the rows that only the released snapshot of `epoch` needed, and returns
  // whether there may be more. `purge_extents` deletes those of the extents' history.
  Result<bool> Purge(uint64_t epoch, const RowWork& purge_extents);

  // Gives `work` one batch of the extents that no named snapshot sees now that the one of `epoch`
  // has been deleted, and returns whether there may be more.
  Result<bool> VisitExtentsOfDeleted(uint64_t epoch, const RowWork& work);

  // Makes the table what the snapshot of `epoch` sees, and drops the history since then.
  Status RollBack(TreeTable table, uint64_t epoch);

 private:
  // How far a sweep has got. Rows that an earlier snapshot still sees lie among the unseen ones,
  // and without this every batch would have to pass over them again.
  struct SweepCursor {
    UnseenRows rows;
    size_t table = 0;
    HistoryKey after;
  };

  static const char* PreserveSql(TreeTable table);
  UnseenRows RowsAround(uint64_t epoch, bool (*is_bound)(SnapshotKind)) const;
  Result<bool> Sweep(const UnseenRows& rows, TreeTable first, const RowWork& on_extents,
                     std::optional<SweepCursor>& cursor);
  Result<size_t> DeleteRows(TreeTable table, std::span<const HistoryKey> keys,
                            const WorkBudget& budget);

  Database& db_;
  const CatalogState& state_;
  SnapshotTable& snapshots_;
  std::optional<SweepCursor> purge_;
  std::optional<SweepCursor> deletion_;
};

}  // namespace archivefs
