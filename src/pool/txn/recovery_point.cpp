#include "pool/txn/recovery_point.h"
#include "pool/txn/snapshots.h"

namespace archivefs {

Result<std::optional<Snapshot>> BeginRecoveryPoint(MetaStore& meta) {
  if (!TRY(meta.LockForUpdate())->snapshots.changed_since_recovery_point()) return std::nullopt;
  const MetaStore::Txn catalog = TRY(LockForSnapshot(meta));
  return TRY(catalog->TakeSnapshot({.time = meta.Now().seconds}));
}

Status CompleteRecoveryPoint(MetaStore& meta, const Snapshot& pending) {
  {
    const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
    // If the latest backup has every change and refers to nothing in the log, recovery would keep
    // all of it. The new recovery point is then not worth a wake. The backup may lack automatic
    // snapshots, which make none due.
    const bool is_saved = catalog->state().unsaved_since == 0 &&
                          catalog->blobs.logged_bytes() == 0 &&
                          !catalog->snapshots.named_changed_since_recovery_point();
    TRY(catalog->snapshots.MakeRecoveryPoint(pending.epoch,
                                             is_saved ? Backup::kLazy : Backup::kRequired));
    if (is_saved) TRY(catalog->MarkRecoveryPointSaved());
  }
  TRY(PurgeHistory(meta));
  return meta.Commit();
}

Status AbandonRecoveryPoint(MetaStore& meta) {
  {
    const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
    const std::optional<Snapshot> pending = catalog->snapshots.Find(SnapshotKind::kPending);
    if (pending) TRY(catalog->snapshots.Release(pending->epoch));
  }
  return PurgeHistory(meta);
}

}  // namespace archivefs
