#include "pool/maintenance/garbage.h"

#include <vector>

namespace archivefs {
namespace {

constexpr size_t kGarbageBatch = 1024;

// Goes on past errors, and leaves in `batch` only what is durably gone.
Status DeleteGarbage(const ShardStore& store, std::vector<Garbage>& batch) {
  Status outcome;
  std::erase_if(batch, [&](const Garbage& garbage) {
    const Status removed =
        store.Delete(ShardName{garbage.blob, garbage.attempt, garbage.index}.key());
    if (!removed) outcome = removed;
    return !removed;
  });
  Status synced = store.SyncDeletions(ShardArea::kData);
  if (synced) return outcome;
  batch.clear();
  return synced;
}

// `store` is null for a disk that has left the pool: only the records are dropped.
Status CollectFrom(DiskArray& array, DiskId disk, const ShardStore* store, const OpContext& op) {
  while (true) {
    TRY(op.CheckCancelled());
    std::vector<Garbage> batch;
    {
      const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
      const DiskGroup& group = catalog->disks[catalog->disks[disk].group];
      batch = TRY(catalog->shards.GarbageOn(disk, group.backup_sequence, kGarbageBatch));
    }
    if (batch.empty()) return {};
    const Status unlinked = store != nullptr ? DeleteGarbage(*store, batch) : Status();
    if (!unlinked) array.health.ReportWriteFailure(disk, unlinked.error());
    if (batch.empty()) return {};
    const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
    for (const Garbage& garbage : batch) TRY(catalog->shards.Forget(garbage));
  }
}

}  // namespace

Status CollectGarbage(DiskArray& array, const LockedGroup& group, const OpContext& op) {
  if (!array.health.IsCatalogCurrent()) return {};
  const GroupLease& lease = group.lease();
  std::vector<Disk> disks = array.meta.Lock()->disks.all();
  std::erase_if(disks, [&](const Disk& disk) {
    const bool reachable = lease.Has(disk.id) && disk.condition == DiskCondition::kOk;
    return disk.group != lease.group() || disk.garbage_bytes == 0 ||
           (!reachable && disk.role != DiskRole::kGone);
  });
  std::vector<Status> outcomes(disks.size());
  array.executor.ParallelFor(disks.size(), [&](size_t i) {
    const DiskId id = disks[i].id;
    outcomes[i] = CollectFrom(array, id, lease.Has(id) ? &lease.store(id) : nullptr, op);
  });
  for (const Status& outcome : outcomes) TRY(outcome);
  return {};
}

uint64_t CollectableBytes(const Catalog& catalog, GroupId group) {
  uint64_t bytes = 0;
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.group == group && disk.role != DiskRole::kGone &&
        disk.condition == DiskCondition::kOk) {
      bytes += disk.garbage_bytes;
    }
  }
  return bytes;
}

}  // namespace archivefs
