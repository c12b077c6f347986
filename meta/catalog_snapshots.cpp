// The operations of Catalog that involve several tables of the tree: snapshots, and the deferred
// punches that must be finished before one.

#include "meta/catalog.h"
#include "meta/tree/history_reader.h"
#include "meta/tree/row_history.h"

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

Result<Snapshot> Catalog::TakeSnapshot(Snapshot snapshot) {
  TRY(FinishPunches());  // Deferred punches have no history, so a snapshot could not see them.
  TRY(inodes.Flush());   // The updates that are held in memory belong to the epoch that ends.
  return snapshots.Insert(std::move(snapshot));
}

Result<bool> Catalog::PurgeHistory() {
  if (const std::optional<Snapshot> deleting = snapshots.Find(SnapshotKind::kDeleting)) {
    const auto stop_retaining = std::bind_front(&ExtentTable::StopRetaining, &extents);
    const bool more = TRY(history_->VisitExtentsOfDeleted(deleting->epoch, stop_retaining));
    if (!more) TRY(snapshots.FinishDeleting(deleting->epoch));
  } else if (const std::optional<Snapshot> released = snapshots.Find(SnapshotKind::kReleased)) {
    const bool more =
        TRY(history_->Purge(released->epoch, std::bind_front(&ExtentTable::Purge, &extents)));
    if (!more) TRY(snapshots.Remove(released->epoch));
  } else if (const std::optional<uint64_t> deleted = snapshots.FindDeletedForGood()) {
    TRY(snapshots.Release(*deleted));
  } else {
    return false;
  }
  return true;
}

HistoryReader Catalog::history() const { return HistoryReader(*db_); }

Status Catalog::RollBackToRecoveryPoint() {
  const uint64_t epoch = snapshots.recovery_point().epoch;
  TRY(FinishPunches());
  TRY(inodes.Flush());
  TRY(snapshots.RollBack(epoch));
  TRY(extents.RollBack(epoch));
  for (const TreeTable table : kTablesWithoutBytes) TRY(history_->RollBack(table, epoch));
  return inodes.Reload();
}

}  // namespace archivefs
