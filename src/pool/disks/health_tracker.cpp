#include "pool/disks/health_tracker.h"

#include <algorithm>

#include "base/log.h"
#include "pool/disks/shard_census.h"
#include "pool/ondisk/backup_files.h"

namespace archivefs {
namespace {
constexpr Duration kWriteRetryDelay = 10s;

// While a disk spins, leases that follow each other more closely than this share one comparison.
constexpr Duration kComparisonInterval = 1s;

// The number of a backup that the disk must have, or 0. Only the group's current chain is sure not
// to have been deleted.
uint64_t ExpectedBackup(const Catalog& catalog, DiskId id) {
  const Disk& disk = catalog.disks[id];
  return disk.last_backup >= catalog.disks[disk.group].kept_chain ? disk.last_backup : 0;
}
}  // namespace

// What was found in one slot.
struct DiskHealthTracker::Probe {
  Slot slot = 0;
  Path path;
  Result<DiskLabel> label = Fail(Code::kNotFound, "it did not start");
  std::optional<uint64_t> newest_backup;  // Set if the disk's backups were listed.
  bool test_write_succeeded = false;
  bool unpowered = false;  // Its enclosure could not be switched on.
};

DiskHealthTracker::DiskHealthTracker(const PoolId& pool, const LiveConfig& config, MetaStore& meta,
                                     DiskMap& map, const Platform& platform, PoolEvents& events)
    : pool_(pool),
      config_(config),
      meta_(meta),
      map_(map),
      env_(*platform.env),
      clock_(*platform.clock),
      events_(events) {
  const MetaStore::ReadTxn catalog = meta.Lock();
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.condition == DiskCondition::kUnwritable && map.SlotOf(disk.id)) {
      retry_after_[disk.id] = clock_.Now();
    }
  }
}

DiskStores DiskHealthTracker::VerifyDisks(GroupId group, const Lease& lease,
                                          const std::vector<Slot>& expected,
                                          const std::vector<DiskPowerStatus>& power) {
  const auto config = config_.Get();
  std::vector<Probe> probes;
  for (const Slot slot : expected) {
    const Path& path = config->disks[slot].path;
    const bool started = std::ranges::count(lease.ready(), slot) > 0;
    probes.push_back(started ? ProbeSlot(slot, path) : Probe{slot, path});
    if (started || slot >= power.size() || !power[slot].unpowered) continue;
    probes.back().label = Fail(Code::kNotFound, "{}", power[slot].problem);
    probes.back().unpowered = true;
  }

  const MetaStore::Txn catalog = meta_.LockForBookkeeping();
  DiskStores stores;
  std::set<DiskId> seen;
  for (Probe& probe : probes) {
    if (!probe.label) continue;
    const DiskId id = probe.label->disk;
    const Status accepted = seen.contains(id)
                                ? Fail(Code::kNotFound, "{} holds a second copy of disk {}",
                                       probe.path.string(), probe.label->name)
                                : FollowMove(*catalog, probe);
    if (!accepted) {
      probe.label = Fail(accepted.error());
      continue;
    }
    seen.insert(id);
    MarkOnline(*catalog, probe);
    if (catalog->disks[id].group == group) stores.emplace(id, DiskStore(env_, probe.path));
  }
  // This comes second, because the moves above decide which disk belongs in an empty slot.
  for (const Probe& probe : probes) {
    if (!probe.label) MarkOffline(*catalog, probe);
  }
  return stores;
}

DiskHealthTracker::Probe DiskHealthTracker::ProbeSlot(Slot slot, const Path& path) {
  const DiskStore store(env_, path);
  Probe probe{slot, path, store.ReadLabel()};
  if (probe.label && probe.label->pool != pool_) {
    probe.label = Fail(Code::kNotFound, "{} holds a disk of another pool", path.string());
  }
  if (probe.label && !IsListed(*meta_.Lock(), *probe.label)) {
    probe.label = Fail(Code::kNotFound, "{} holds a disk {} that is not in the pool", path.string(),
                       probe.label->name);
  }
  if (!probe.label) return probe;

  const DiskId id = probe.label->disk;
  MutexLock lock(mutex_);
  const auto compared = compared_at_.find(id);
  const bool list_backups =
      compared == compared_at_.end() || clock_.Now() >= compared->second + kComparisonInterval;
  const auto retry = retry_after_.find(id);
  const bool try_write = retry != retry_after_.end() && retry->second <= clock_.Now();
  if (try_write) retry->second = clock_.Now() + kWriteRetryDelay;
  lock.unlock();

  if (list_backups) {
    const bool is_member = map_.SlotOf(id).has_value();
    const uint64_t expected = is_member ? ExpectedBackup(*meta_.Lock(), id) : 0;
    const Result<std::vector<BackupName>> backups = ListBackups(store);
    if (!backups) return {slot, path, Fail(backups.error())};
    probe.newest_backup = backups->empty() ? 0 : backups->back().number;
    // If the disk cannot be listed, the next read or scrub finds that out.
    if (is_member) static_cast<void>(CheckForOldImage(id, store, expected, *probe.newest_backup));
  }
  probe.test_write_succeeded = try_write && store.RepairLabel(*probe.label, /*rewrite_all=*/true);
  return probe;
}

// A disk that is found in another disk's slot swaps slots with it. The other disk is then looked
// for where the first one was, so a permutation of n disks is worked out within n leases.
Status DiskHealthTracker::FollowMove(Catalog& catalog, const Probe& probe) {
  const DiskId id = probe.label->disk;
  const std::optional<Slot> old_slot = map_.SlotOf(id);
  if (!old_slot) {
    return Fail(Code::kNotFound, "{} holds a disk {} that is not in the pool", probe.path.string(),
                probe.label->name);
  }
  if (*old_slot == probe.slot) return {};

  LogInfo("disk {} is now at {}", catalog.disks[id].name, probe.path.string());
  const auto config = config_.Get();
  const auto record_path = [&](DiskId disk, Slot slot) {
    static_cast<void>(catalog.disks.Modify(
        disk, [&](Disk& row) { row.path = config->disks[slot].path.string(); }));
  };
  if (const std::optional<DiskId> other = map_.Swap(id, probe.slot)) record_path(*other, *old_slot);
  record_path(id, probe.slot);
  return {};
}

// A disk that was put back from an older image lacks its last backup. If it is not one of the disks
// that hold the backups, it lacks its newest shard.
Status DiskHealthTracker::CheckForOldImage(DiskId id, const DiskStore& store,
                                           uint64_t expected_backup, uint64_t newest_backup) {
  if (expected_backup == 0) {
    const std::optional<StoredShard> newest = TRY(meta_.Lock()->shards.NewestOn(id));
    if (!newest || newest->shard.damaged) return {};
    const ShardName name{newest->shard.blob, newest->attempt, newest->shard.index};
    if (!store.SpaceOf(name.key()).Is(Code::kNotFound)) return {};
  } else if (newest_backup >= expected_backup) {
    return {};
  }

  const ShardCensus census = TRY(TakeShardCensus(meta_, id, store));
  const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
  // Other threads may have replaced the backup or the shards since the disk was listed.
  const bool lacks_backup = expected_backup != 0 && ExpectedBackup(*catalog, id) == expected_backup;
  uint64_t missing = 0;
  for (const Shard& shard : census.missing) {
    if (std::ranges::count(TRY(catalog->shards.Of(shard.blob)), id, &Shard::disk) == 0) continue;
    TRY(catalog->shards.SetDamaged(shard, true));
    ++missing;
  }
  if (!lacks_backup && missing == 0) return {};

  LogWarning("disk {} lacks {} shards{}; was it put back from an older image? It will be repaired",
             catalog->disks[id].name, missing,
             lacks_backup ? " and the catalog's last backup" : "");
  TRY(catalog->disks.Modify(id, [&](Disk& disk) {
    disk.errors += missing + (lacks_backup ? 1 : 0);
    disk.last_backup = 0;
  }));
  TRY(catalog->disks.Modify(catalog->disks[id].group,
                            [](DiskGroup& row) { row.backup_first = 0; }));
  events_.damage_found.Emit();
  return {};
}

void DiskHealthTracker::MarkOnline(Catalog& catalog, const Probe& probe) {
  const Disk& disk = catalog.disks[probe.label->disk];
  catalog.disks.NoteSeen(disk.id, meta_.Now().seconds);
  // A backup's number is committed before the backup is written. So a number that this catalog has
  // not given out shows that the catalog is an old copy, which must not change the disks.
  if (probe.newest_backup >= catalog.disks[disk.group].next_backup && !catalog.failure()) {
    const std::string message = fmt::format(
        "the catalog is older than its backup on disk {}; unmount, and run `archivectl recover`",
        disk.name);
    LogError("the pool is read-only: {}", message);
    catalog.Abandon({Code::kCorrupt, message});
  }
  const bool unwritable =
      disk.condition == DiskCondition::kUnwritable && !probe.test_write_succeeded;
  {
    const MutexLock lock(mutex_);
    if (probe.newest_backup) {
      compared_at_[disk.id] = clock_.Now();
      ever_compared_.insert(disk.id);
    }
    if (!unwritable) retry_after_.erase(disk.id);
  }
  if (!unwritable) SetCondition(catalog, disk.id, DiskCondition::kOk, "");
}

void DiskHealthTracker::MarkOffline(Catalog& catalog, const Probe& probe) {
  const std::optional<DiskId> id = map_.DiskAt(probe.slot);
  if (!id) return;
  {
    const MutexLock lock(mutex_);
    looked_for_.insert(*id);
  }
  const bool absent = probe.label.Is(Code::kNotFound);
  SetCondition(catalog, *id, absent ? DiskCondition::kMissing : DiskCondition::kUnreadable,
               probe.label.error().message);
  if (!probe.unpowered) return;
  // The fault is the enclosure's and not the disk's, so the wait for `rebuild_after` starts again.
  static_cast<void>(
      catalog.disks.Modify(*id, [&](Disk& row) { row.troubled_since = meta_.Now().seconds; }));
}

void DiskHealthTracker::SetCondition(Catalog& catalog, DiskId disk, DiskCondition condition,
                                     const std::string& problem) {
  const Disk before = catalog.disks[disk];
  // On a read-only pool the change fails, but still reaches the row in memory that `status` shows.
  static_cast<void>(catalog.disks.Modify(disk, [&](Disk& row) {
    if (row.condition == DiskCondition::kOk) row.troubled_since = meta_.Now().seconds;
    if (condition == DiskCondition::kOk) row.troubled_since = 0;
    row.condition = condition;
    row.problem = problem;
  }));
  if (condition == before.condition) return;
  if (condition == DiskCondition::kOk) {
    LogInfo("disk {} is back", before.name);
  } else {
    LogWarning("disk {}: {}", before.name, problem);
    const MutexLock lock(mutex_);
    compared_at_.erase(disk);
  }
  events_.disk_changed.Emit();
}

// A backup has at least parity + 1 shards, so it cannot hide on `parity` disks that were not
// compared. A disk that has been away for `rebuild_after` is taken for dead, as a rebuild takes it.
std::vector<GroupId> DiskHealthTracker::UnverifiedGroups() {
  const auto config = config_.Get();
  const MetaStore::ReadTxn catalog = meta_.Lock();
  const MutexLock lock(mutex_);
  std::vector<GroupId> unverified;
  for (const DiskGroup& group : catalog->disks.groups()) {
    if (verified_groups_.contains(group.id)) continue;
    uint32_t unseen = 0;
    for (const Disk& disk : catalog->disks.all()) {
      if (disk.group != group.id || disk.role == DiskRole::kGone) continue;
      const std::chrono::seconds away(meta_.Now().seconds - disk.troubled_since);
      const bool is_dead = looked_for_.contains(disk.id) && away >= config->pool.rebuild_after;
      if (!ever_compared_.contains(disk.id) && !is_dead) ++unseen;
    }
    if (unseen > config->pool.parity) {
      unverified.push_back(group.id);
    } else {
      verified_groups_.insert(group.id);
    }
  }
  return unverified;
}

void DiskHealthTracker::NotePowerChange(Slot slot) {
  const std::optional<DiskId> id = map_.DiskAt(slot);
  const MutexLock lock(mutex_);
  if (id) compared_at_.erase(*id);
}

void DiskHealthTracker::ReportWriteFailure(DiskId disk, const Error& error) {
  const MetaStore::Txn catalog = meta_.LockForBookkeeping();
  static_cast<void>(catalog->disks.Modify(disk, [](Disk& row) { ++row.errors; }));
  SetCondition(*catalog, disk, DiskCondition::kUnwritable, error.message);
  const MutexLock lock(mutex_);
  retry_after_[disk] = clock_.Now() + kWriteRetryDelay;
}

}  // namespace archivefs
