#include "pool/txn/recovery_point.h"

namespace archivefs {
namespace {

// These bound the time for which a purge holds the lock, and the memory of its transaction.
constexpr size_t kRowsPerPurge = 256;
constexpr size_t kPurgesPerCommit = 32;

Status PurgeReleasedSnapshots(MetaStore& meta) {
  for (size_t purges = 1; TRY(TRY(meta.LockForUpdate())->PurgeHistory(kRowsPerPurge)); ++purges) {
    if (purges % kPurgesPerCommit == 0) TRY(meta.Commit());
  }
  return {};
}

}  // namespace

Result<std::optional<Snapshot>> BeginRecoveryPoint(MetaStore& meta) {
  const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
  if (!catalog->snapshots.changed_since_recovery_point()) return std::nullopt;
  return TRY(catalog->TakeSnapshot(meta.Now().seconds));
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
