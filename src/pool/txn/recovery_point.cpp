#include "pool/txn/recovery_point.h"

namespace archivefs {
namespace {

Status PurgeReleasedSnapshots(MetaStore& meta) {
  while (TRY(TRY(meta.LockForUpdate())->PurgeHistory())) {
  }
  return {};
}

}  // namespace

Result<std::optional<Snapshot>> BeginRecoveryPoint(MetaStore& meta) {
  while (true) {
    const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
    if (!catalog->snapshots.changed_since_recovery_point()) return std::nullopt;
    // TakeSnapshot would finish the deferred punches without releasing the lock.
    const std::optional<InodeId> file = TRY(catalog->extents.AnyFileWithDeferredPunch());
    if (!file) return TRY(catalog->TakeSnapshot(meta.Now().seconds));
    TRY(catalog->ContinuePunch(*file));
  }
}

Status CompleteRecoveryPoint(MetaStore& meta, const Snapshot& pending) {
  {
    const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
    // If the latest backup has every change and refers to nothing in the log, recovery would keep
    // all of it. The new recovery point is then not worth a wake.
    const bool is_saved = catalog->state().unsaved_since == 0 && catalog->blobs.logged_bytes() == 0;
    TRY(catalog->snapshots.MakeRecoveryPoint(pending.epoch,
                                             is_saved ? Backup::kLazy : Backup::kRequired));
    if (is_saved) TRY(catalog->MarkRecoveryPointSaved());
  }
  TRY(PurgeReleasedSnapshots(meta));
  return meta.Commit();
}

Status AbandonRecoveryPoint(MetaStore& meta) {
  {
    const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
    const std::optional<Snapshot> pending = catalog->snapshots.Find(SnapshotKind::kPending);
    if (pending) TRY(catalog->snapshots.Release(pending->epoch));
  }
  return PurgeReleasedSnapshots(meta);
}

}  // namespace archivefs
