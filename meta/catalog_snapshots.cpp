// The operations of Catalog that involve several tables of the tree: snapshots, and the deferred
// punches that must be finished before one.

#include "meta/catalog.h"
#include "meta/row_history.h"

namespace archivefs {
namespace {
constexpr std::array kTablesWithoutBytes = {TreeTable::kInodes, TreeTable::kNames,
                                            TreeTable::kSymlinks, TreeTable::kXattrs};
}  // namespace

Result<bool> Catalog::ContinuePunch(InodeId file) {
  const RangeSet deferred = TRY(extents.DeferredPunches(file));
  if (deferred.empty()) return false;
  Inode inode = TRY(inodes.Get(file));
  inode.stored -= TRY(extents.PunchFront(file, deferred.front())).stored;
  TRY(inodes.Update(inode));
  return true;
}

Status Catalog::FinishPunches() {
  while (const std::optional<InodeId> file = TRY(extents.AnyFileWithDeferredPunch())) {
    TRY(ContinuePunch(*file));
  }
  return {};
}

Status Catalog::FinishExtentJobs() {
  TRY(FinishPunches());
  std::vector<ExtentMove> moves = TRY(extents.UnfinishedMoves());
  for (ExtentMove& move : moves) {
    while (TRY(extents.ContinueMove(move))) {
    }
  }
  return {};
}

Result<Snapshot> Catalog::TakeSnapshot(int64_t now) {
  TRY(FinishPunches());  // Deferred punches have no history, so a snapshot could not see them.
  TRY(inodes.Flush());   // The updates that are held in memory belong to the epoch that ends.
  return snapshots.Insert(now);
}

Result<bool> Catalog::PurgeHistory() {
  const std::optional<Snapshot> released = snapshots.Find(SnapshotKind::kReleased);
  if (!released) return false;
  const bool more =
      TRY(history_->Purge(released->epoch, std::bind_front(&ExtentTable::Purge, &extents)));
  if (!more) TRY(snapshots.Remove(released->epoch));
  return true;
}

Status Catalog::RollBackToRecoveryPoint() {
  const uint64_t epoch = snapshots.recovery_point().epoch;
  TRY(FinishPunches());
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
