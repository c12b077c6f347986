#include "pool/disks/health_tracker.h"

#include <algorithm>

#include "base/log.h"
#include "base/peer_round.h"
#include "base/text.h"
#include "pool/disks/shard_census.h"
#include "pool/ondisk/backup_files.h"

namespace archivefs {
namespace {
constexpr Duration kSlowDiskTolerance = 10min;

// While a disk spins, leases that follow each other more closely than this share one comparison.
constexpr Duration kComparisonInterval = 1s;

bool IsLate(const Disk& disk) {
  return disk.condition == DiskCondition::kSlow || disk.condition == DiskCondition::kHung;
}

bool NeedsTestWrite(const Disk& disk) {
  return IsLate(disk) || disk.condition == DiskCondition::kUnwritable;
}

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
  uint64_t expected_backup = 0;
  std::vector<DiskId> turns;  // The disks whose turn for a test write it has taken.
  bool looks_old = false;
  bool is_to_run = false;
  bool wants_test_write = false;
  bool test_write_succeeded = false;
  bool unpowered = false;  // Its enclosure could not be switched on.
};

DiskHealthTracker::DiskHealthTracker(const PoolId& pool, const LiveConfig& config, MetaStore& meta,
                                     DiskMap& map, DiskWatches& watches, const Platform& platform,
                                     PoolEvents& events)
    : pool_(pool),
      config_(config),
      meta_(meta),
      map_(map),
      watches_(watches),
      executor_(*platform.executor),
      clock_(*platform.clock),
      events_(events),
      retries_(clock_) {
  RetryTroubledDisks();
}

CheckedDisks DiskHealthTracker::VerifyDisks(GroupId group, const Lease& lease,
                                            const std::vector<Slot>& expected,
                                            const std::vector<DiskPowerStatus>& power) {
  const auto config = config_.Get();
  std::vector<Probe> probes;
  for (const Slot slot : expected) {
    const Path& path = config->disks[slot].path;
    const bool started = std::ranges::count(lease.ready(), slot) > 0;
    probes.push_back(started ? PlanProbe(slot, path) : Probe{slot, path});
    if (started || slot >= power.size() || !power[slot].unpowered) continue;
    probes.back().label = Fail(Code::kNotFound, "{}", power[slot].problem);
    probes.back().unpowered = true;
  }

  PeerRound(executor_, probes.size(), PeerRound::kReadPatience)
      .RunAll(PeerRound::Mode::kCompare, [&](uint32_t i) {
        if (probes[i].is_to_run) RunProbe(probes[i]);
      });
  for (const Probe& probe : probes) {
    if (!probe.label || !probe.looks_old) continue;
    // If the disk cannot be listed, the next read or scrub finds that out.
    static_cast<void>(CheckForOldImage(probe.label->disk, {watches_.EnvOf(probe.path), probe.path},
                                       probe.expected_backup));
  }

  const MetaStore::Txn catalog = meta_.LockForBookkeeping();
  CheckedDisks disks;
  const auto add = [&](DiskStores& stores, DiskId id, const Path& path) {
    if (catalog->disks[id].group != group) return;
    stores.emplace(id, DiskStore(watches_.EnvOf(path), path));
    disks.watches.emplace(id, &watches_.Of(path));
  };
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
    add(IsLate(catalog->disks[id]) ? disks.slow_stores : disks.stores, id, probe.path);
  }
  // This comes second, because the moves above decide which disk belongs in an empty slot.
  for (const Probe& probe : probes) {
    for (const DiskId disk : probe.turns) retries_.EndTurn(disk);
    if (probe.label) continue;
    MarkOffline(*catalog, probe);
    const std::optional<DiskId> id = map_.DiskAt(probe.slot);
    const bool answers = watches_.Of(probe.path).state() != DeviceState::kHung;
    if (id && probe.label.Is(Code::kTimedOut) && answers) add(disks.slow_stores, *id, probe.path);
  }
  return disks;
}

bool DiskHealthTracker::TakeTurn(Probe& probe, DiskId disk) {
  if (!retries_.TakeTurn(disk)) return false;
  probe.turns.push_back(disk);
  return true;
}

DiskHealthTracker::Probe DiskHealthTracker::PlanProbe(Slot slot, const Path& path) {
  Probe probe{slot, path, Fail(Code::kTimedOut, "it is late")};
  DeviceWatch& watch = watches_.Of(path);
  const std::optional<DiskId> id = map_.DiskAt(slot);
  const bool was_late = id && IsLate(meta_.Lock()->disks[*id]);
  if (id && !was_late && watch.state() == DeviceState::kHealthy) {
    probe.is_to_run = true;
    probe.wants_test_write = TakeTurn(probe, *id);
    return probe;
  }
  const bool is_stuck = watch.hung_at() != kNever && !watch.is_tolerated();
  if (is_stuck || (id && !TakeTurn(probe, *id))) return probe;
  watch.Reinstate();
  // A disk that is left out is idle, but the allowance for a spin-up would let any disk pass.
  if (id && retries_.IsRelapsing(*id)) watch.NoteSpinning();
  probe.is_to_run = probe.wants_test_write = true;
  return probe;
}

void DiskHealthTracker::RunProbe(Probe& probe) {
  const DiskStore store(watches_.EnvOf(probe.path), probe.path);
  probe.label = [&]() -> Result<DiskLabel> {
    DiskLabel label = TRY(store.ReadLabel());
    if (label.pool != pool_) {
      return Fail(Code::kNotFound, "{} holds a disk of another pool", probe.path.string());
    }
    if (!IsListed(*meta_.Lock(), label)) {
      return Fail(Code::kNotFound, "{} holds a disk {} that is not in the pool",
                  probe.path.string(), label.name);
    }

    MutexLock lock(mutex_);
    const auto compared = compared_at_.find(label.disk);
    const bool list_backups =
        compared == compared_at_.end() || clock_.Now() >= compared->second + kComparisonInterval;
    lock.unlock();
    if (list_backups) {
      probe.expected_backup = ExpectedBackup(*meta_.Lock(), label.disk);
      const std::vector<BackupName> backups = TRY(ListBackups(store));
      probe.newest_backup = backups.empty() ? 0 : backups.back().number;
      probe.looks_old = map_.SlotOf(label.disk) && LooksOld(probe, label.disk, store);
    }

    // The turn that PlanProbe took was that of the disk which belongs in the slot.
    const bool has_moved = map_.SlotOf(label.disk) != probe.slot;
    if (has_moved) probe.wants_test_write = TakeTurn(probe, label.disk);
    if (!probe.wants_test_write) return label;
    const Result<bool> written = store.RepairLabel(label, /*rewrite_all=*/true);
    if (written.Is(Code::kTimedOut)) return Fail(written.error());
    probe.test_write_succeeded = written.has_value();
    return label;
  }();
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
bool DiskHealthTracker::LooksOld(const Probe& probe, DiskId id, const DiskStore& store) {
  if (probe.expected_backup != 0) return probe.newest_backup < probe.expected_backup;
  const std::optional<StoredShard> newest =
      meta_.Lock()->shards.NewestOn(id).value_or(std::nullopt);
  if (!newest || newest->shard.damaged) return false;
  const ShardName name{newest->shard.blob, newest->attempt, newest->shard.index};
  return store.SpaceOf(name.key()).Is(Code::kNotFound);
}

Status DiskHealthTracker::CheckForOldImage(DiskId id, const DiskStore& store,
                                           uint64_t expected_backup) {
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
  if (probe.newest_backup) {
    const MutexLock lock(mutex_);
    compared_at_[disk.id] = clock_.Now();
    ever_compared_.insert(disk.id);
  }
  const DeviceWatch& watch = watches_.Of(probe.path);
  if (watch.state() != DeviceState::kHealthy) {
    if (IsLate(disk) && probe.wants_test_write) retries_.NoteSlow(disk.id);
    return MarkLate(catalog, disk.id, watch);
  }
  if (IsLate(disk) && probe.wants_test_write) ++disks_taken_back_;
  if (!NeedsTestWrite(disk) || probe.test_write_succeeded) {
    retries_.NoteRecovered(disk.id);
    SetCondition(
        catalog, disk.id, DiskCondition::kOk,
        watch.is_tolerated() ? "it is slow, but its group cannot be written without it" : "");
  } else if (IsLate(disk) && probe.wants_test_write) {
    SetCondition(catalog, disk.id, DiskCondition::kUnwritable, "a test write has failed");
  }
}

void DiskHealthTracker::MarkOffline(Catalog& catalog, const Probe& probe) {
  const std::optional<DiskId> id = map_.DiskAt(probe.slot);
  if (!id) return;
  {
    const MutexLock lock(mutex_);
    looked_for_.insert(*id);
  }
  if (probe.label.Is(Code::kTimedOut)) {
    DeviceWatch& watch = watches_.Of(probe.path);
    const bool was_late = IsLate(catalog.disks[*id]);
    if (probe.is_to_run) watch.MarkSlow();
    if (probe.is_to_run && was_late) retries_.NoteSlow(*id);
    return MarkLate(catalog, *id, watch);
  }
  const bool absent = probe.label.Is(Code::kNotFound);
  SetCondition(catalog, *id, absent ? DiskCondition::kMissing : DiskCondition::kUnreadable,
               probe.label.error().message);
  if (!probe.unpowered) return;
  // The fault is the enclosure's and not the disk's, so the wait for `rebuild_after` starts again.
  static_cast<void>(
      catalog.disks.Modify(*id, [&](Disk& row) { row.troubled_since = meta_.Now().seconds; }));
}

// Only a test write makes a disk's condition better, so this changes it only for the worse.
void DiskHealthTracker::MarkLate(Catalog& catalog, DiskId id, const DeviceWatch& watch) {
  const DeviceState state = watch.state();
  const Disk& disk = catalog.disks[id];
  if (state == DeviceState::kHealthy) return;
  if (retries_.DueAt(id) == kNever) retries_.NoteSlow(id);
  if (state == DeviceState::kHung) {
    SetCondition(catalog, id, DiskCondition::kHung,
                 "it has not answered for " + FormatDuration(watch.timeout()));
  } else if (!disk.out_of_reach()) {
    SetCondition(catalog, id, DiskCondition::kSlow,
                 "it answers far more slowly than the other disks");
  }
}

DeviceWatch* DiskHealthTracker::WatchOf(DiskId disk) {
  const std::optional<Slot> slot = map_.SlotOf(disk);
  return slot ? &watches_.Of(config_.Get()->disks[*slot].path) : nullptr;
}

DiskHealthTracker::Review DiskHealthTracker::ReviewWatches() {
  Review review;
  const Instant now = clock_.Now();
  const MetaStore::Txn catalog = meta_.LockForBookkeeping();
  for (const Disk& disk : catalog->disks.all()) {
    const DeviceWatch* const watch = WatchOf(disk.id);
    if (watch == nullptr) continue;
    const Instant hung_at = watch->hung_at();
    MarkLate(*catalog, disk.id, *watch);
    if (hung_at != kNever) {
      if (hung_at > now) review.next = std::min(review.next, hung_at);
    } else if (IsLate(disk)) {
      const Instant due = retries_.DueAt(disk.id);
      if (due > now) review.next = std::min(review.next, due);
      if (due <= now) review.to_retry.insert(disk.group);
    }
  }
  return review;
}

void DiskHealthTracker::RetryTroubledDisks() {
  ReviewWatches();
  const MetaStore::ReadTxn catalog = meta_.Lock();
  for (const Disk& disk : catalog->disks.all()) {
    if (NeedsTestWrite(disk) || retries_.DueAt(disk.id) != kNever) retries_.MakeDue(disk.id);
  }
}

bool DiskHealthTracker::TolerateSlowDisks() {
  ReviewWatches();
  bool any = false;
  const MetaStore::ReadTxn catalog = meta_.Lock();
  for (const Disk& disk : catalog->disks.all()) {
    DeviceWatch* const watch = IsLate(disk) ? WatchOf(disk.id) : nullptr;
    if (watch == nullptr || watch->state() == DeviceState::kHung) continue;
    LogWarning("disk {} is slow, but the log cannot be destaged without it", disk.name);
    watch->Tolerate(kSlowDiskTolerance);
    retries_.MakeDue(disk.id);
    any = true;
  }
  return any;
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
// So is an absent disk of a retiring group.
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
      const bool is_given_up = away >= config->pool.rebuild_after || !group.takes_data();
      const bool is_dead = looked_for_.contains(disk.id) && is_given_up;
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

void DiskHealthTracker::NotePowerChange(Slot slot, PowerState state) {
  // A new configuration reaches the spin manager first.
  const auto config = config_.Get();
  if (state == PowerState::kActive && slot < config->disks.size()) {
    watches_.Of(config->disks[slot].path).NoteSpinning();
  }
  const std::optional<DiskId> id = map_.DiskAt(slot);
  const MutexLock lock(mutex_);
  if (id) compared_at_.erase(*id);
}

void DiskHealthTracker::ReportWriteFailure(DiskId disk, const Error& error) {
  const MetaStore::Txn catalog = meta_.LockForBookkeeping();
  if (DeviceWatch* const watch = WatchOf(disk); watch != nullptr && error.code == Code::kTimedOut) {
    watch->MarkSlow();
    return MarkLate(*catalog, disk, *watch);
  }
  static_cast<void>(catalog->disks.Modify(disk, [](Disk& row) { ++row.errors; }));
  SetCondition(*catalog, disk, DiskCondition::kUnwritable, error.message);
  retries_.NoteWriteFailure(disk);
}

}  // namespace archivefs
