#include "pool/maintenance/garbage.h"

#include <algorithm>
#include <vector>

namespace archivefs {
namespace {

constexpr size_t kGarbageBatch = 1024;

bool IsCollectable(const Disk& disk) {
  return disk.role != DiskRole::kGone && disk.condition == DiskCondition::kOk;
}

// The last commit that a sound chain of backups on any group has.
uint64_t LatestBackedUpCommit(const Catalog& catalog) {
  uint64_t latest = 0;
  for (const DiskGroup& group : catalog.disks.groups()) {
    if (group.backup_first != 0) latest = std::max(latest, group.backup_sequence);
  }
  return latest;
}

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
Status CollectFrom(DiskArray& array, DiskId disk, const ShardStore* store, uint64_t backed_up,
                   const OpContext& op) {
  while (true) {
    TRY(op.CheckCancelled());
    std::vector<Garbage> batch;
    {
      const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
      batch = TRY(catalog->shards.GarbageOn(disk, backed_up, kGarbageBatch));
    }
    if (batch.empty()) return {};
    const Status unlinked = store != nullptr ? DeleteGarbage(*store, batch) : Status();
    if (!unlinked) array.health.ReportWriteFailure(disk, unlinked.error());
    if (batch.empty()) return {};
    const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
    for (const Garbage& garbage : batch) TRY(catalog->shards.Forget(garbage));
  }
}

// Deletes the garbage that was given up in the commit `backed_up` or earlier.
Status CollectUpTo(DiskArray& array, const LockedGroup& group, uint64_t backed_up,
                   const OpContext& op) {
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
    outcomes[i] = CollectFrom(array, id, lease.Has(id) ? &lease.store(id) : nullptr, backed_up, op);
  });
  for (const Status& outcome : outcomes) TRY(outcome);
  return {};
}

}  // namespace

Status CollectGarbage(DiskArray& array, const LockedGroup& group, const OpContext& op) {
  const uint64_t backed_up = array.meta.Lock()->disks[group.id()].backup_sequence;
  return CollectUpTo(array, group, backed_up, op);
}

Status CollectGarbageByLatestBackup(DiskArray& array, const LockedGroup& group,
                                    const OpContext& op) {
  const uint64_t backed_up = LatestBackedUpCommit(*array.meta.Lock());
  return CollectUpTo(array, group, backed_up, op);
}

Result<bool> GarbageAwaitsBackup(const Catalog& catalog, GroupId group) {
  const uint64_t backed_up = LatestBackedUpCommit(catalog);
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.group != group || !IsCollectable(disk)) continue;
    if (!TRY(catalog.shards.GarbageOn(disk.id, backed_up, 1)).empty()) return false;
  }
  return CollectableBytes(catalog, group) > 0;
}

uint64_t CollectableBytes(const Catalog& catalog, GroupId group) {
  uint64_t bytes = 0;
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.group == group && IsCollectable(disk)) bytes += disk.garbage_bytes;
  }
  return bytes;
}

}  // namespace archivefs
