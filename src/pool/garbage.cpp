#include "pool/garbage.h"

#include "pool/backup.h"
#include "pool/disk_files.h"

namespace archivefs {
namespace {

constexpr size_t kGarbageBatch = 1024;

// Goes on past errors, and leaves in `batch` only what is durably gone.
Status UnlinkGarbage(Env& env, const Path& disk, std::vector<Garbage>& batch) {
  Status outcome;
  std::erase_if(batch, [&](const Garbage& garbage) {
    const Path path = ShardPath(disk, garbage.blob, garbage.attempt, garbage.index);
    Status removed = RemoveIfPresent(env, path);
    if (removed) removed = RemoveIfPresent(env, TemporaryFor(path));
    if (!removed) outcome = removed;
    return !removed;
  });
  Status synced = env.SyncDirectory(ShardDirectory(disk));
  if (synced || synced.Is(Code::kNotFound)) return outcome;
  batch.clear();
  return synced;
}

// `path` is null for a disk that has left the pool: only the records are dropped.
Status CollectFrom(Pool& pool, DiskId disk, const Path* path, const Task& task) {
  while (true) {
    TRY(task.Proceed());
    std::vector<Garbage> batch;
    {
      const Ledger::Access catalog = TRY(pool.ledger().Write());
      const DiskGroup& group = catalog->disks[catalog->disks[disk].group];
      batch = TRY(catalog->shards.GarbageOn(disk, group.backup_sequence, kGarbageBatch));
    }
    if (batch.empty()) return {};
    const Status unlinked = path ? UnlinkGarbage(pool.env(), *path, batch) : Status();
    if (!unlinked) pool.shelf().ReportFailure(disk, unlinked.error());
    if (batch.empty()) return {};
    const Ledger::Access catalog = TRY(pool.ledger().Write());
    for (const Garbage& garbage : batch) TRY(catalog->shards.Forget(garbage));
  }
}

}  // namespace

Status CollectGarbage(Pool& pool, const Visit& visit, const Task& task) {
  std::vector<Disk> disks = pool.ledger().Read()->disks.all();
  std::erase_if(disks, [&](const Disk& disk) {
    const bool reachable = visit.Has(disk.id) && disk.condition == DiskCondition::kOk;
    return disk.group != visit.group() || disk.garbage_bytes == 0 ||
           (!reachable && disk.role != DiskRole::kGone);
  });
  std::vector<Status> outcomes(disks.size());
  pool.executor().ParallelFor(disks.size(), [&](size_t i) {
    const DiskId id = disks[i].id;
    outcomes[i] = CollectFrom(pool, id, visit.Has(id) ? &visit.disks().at(id) : nullptr, task);
  });
  for (const Status& outcome : outcomes) TRY(outcome);
  return {};
}

Status Settle(Pool& pool, const Visit& visit, const Task& task) {
  // What an earlier backup has released goes first, as this one may need the room.
  TRY(CollectGarbage(pool, visit, task));
  TRY(pool.shelf().Measure(visit));
  TRY(BackUp(pool, visit, task));
  TRY(CollectGarbage(pool, visit, task));
  TRY(pool.shelf().Measure(visit));
  return pool.ledger().Commit();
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
