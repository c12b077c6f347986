// The operations of Catalog on snapshots, each of which involves all the tables of the tree.

#include "meta/catalog.h"
#include "meta/row_history.h"

namespace archivefs {
namespace {
constexpr std::array kTablesWithoutBytes = {TreeTable::kInodes, TreeTable::kNames,
                                            TreeTable::kSymlinks, TreeTable::kXattrs};
}  // namespace

Result<Snapshot> Catalog::TakeSnapshot(int64_t now) {
  TRY(inodes.Flush());  // The updates that are held in memory belong to the epoch that ends.
  return snapshots.Insert(now);
}

Result<bool> Catalog::PurgeHistory(size_t limit) {
  const std::optional<Snapshot> released = snapshots.Find(SnapshotKind::kReleased);
  if (!released) return false;
  const UnseenRows rows = history_->UnseenAfterReleaseOf(released->epoch);
  bool more = TRY(extents.Purge(rows, limit));
  for (const TreeTable table : kTablesWithoutBytes)
    more |= TRY(history_->Purge(table, rows, limit));
  if (!more) TRY(snapshots.Remove(released->epoch));
  return true;
}

Status Catalog::RollBackToRecoveryPoint() {
  const uint64_t epoch = snapshots.recovery_point().epoch;
  TRY(inodes.Flush());
  TRY(extents.RollBack(epoch));
  for (const TreeTable table : kTablesWithoutBytes) TRY(history_->RollBack(table, epoch));
  TRY(inodes.Reload());
  for (const Snapshot& snapshot : std::vector(snapshots.all())) {
    if (snapshot.epoch > epoch) TRY(snapshots.Remove(snapshot.epoch));
  }
  return {};
}

}  // namespace archivefs
