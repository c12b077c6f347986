#include "pool/maintenance/repair_scheduler.h"

#include <algorithm>

#include "base/log.h"
#include "pool/maintenance/group_shape.h"
#include "pool/maintenance/group_work.h"
#include "pool/maintenance/rebuild.h"

namespace archivefs {
namespace {

// A burst of events within this time needs only one step.
constexpr Duration kRepairCheckDelay = 250ms;

// The catalog's second newest backup is allowed to be this old.
constexpr Duration kSecondBackupAge = 24h;

}  // namespace

RepairScheduler::RepairScheduler(DiskArray& array, BlobRepairer& repairer, Activities& activities)
    : array_(array),
      clock_(array.clock),
      repairer_(repairer),
      activities_(activities),
      task_(clock_, [this](const std::stop_token& stop) { return Step(stop); }),
      on_commit_(array.events.committed.Connect([this] { ScheduleSoon(); })),
      on_disk_change_(array.events.disk_changed.Connect([this] { NoteDiskEvent(); })),
      on_damage_(array.events.damage_found.Connect([this] { NoteDiskEvent(); })) {
  ScheduleSoon();
}

void RepairScheduler::ScheduleSoon() { task_.Schedule(clock_.Now() + kRepairCheckDelay); }

void RepairScheduler::NoteDiskEvent() {
  has_new_events_ = true;
  ScheduleSoon();
}

Instant RepairScheduler::Step(const std::stop_token& stop) {
  if (has_new_events_.exchange(false)) {
    for (auto& entry : attempts_) entry.second.has_new_events = true;
  }
  const auto needs = FindNeeds();
  if (!needs) return kNever;  // The pool is read-only.
  std::erase_if(attempts_, [&](const auto& entry) { return !needs->contains(entry.first); });
  Instant next = kNever;
  for (const auto& [group, need] : *needs) next = std::min(next, Repair(group, need, stop));
  return std::min(next, KeepSecondBackup(stop));
}

Result<std::map<GroupId, RepairNeed>> RepairScheduler::FindNeeds() {
  const std::vector<DiskPowerStatus> power = array_.manager.spin().Disks();
  const auto config = array_.config.Get();
  std::map<GroupId, RepairNeed> needs;
  const MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.damaged_shards > 0) needs[disk.group].damaged = true;
    if (disk.takes_shards() || disk.shard_bytes == 0) continue;
    const bool may_return = disk.role == DiskRole::kMember;
    const Instant at = RebuildTime(
        *config, may_return ? std::optional(InstantOf(disk.troubled_since)) : std::nullopt);
    needs[disk.group].rebuild_at = std::min(needs[disk.group].rebuild_at, at);
  }
  std::erase_if(needs,
                [&](const auto& entry) { return IsBeingEmptied(array_, *catalog, entry.first); });
  for (auto& [group, need] : needs) need.awake = array_.map.IsAwake(*catalog, group, power);
  return needs;
}

// Repairs the group if that is due. Returns when to look at the group again.
Instant RepairScheduler::Repair(GroupId group, const RepairNeed& need,
                                const std::stop_token& stop) {
  RepairAttempts& attempts = attempts_[group];
  const RepairDecision decision = DecideRepair(need, attempts, clock_.Now());
  if (decision.action == RepairDecision::Action::kWait) return decision.check_at;
  if (decision.action == RepairDecision::Action::kRepairIfAwake) {
    // Disks that are on their way to standby still look awake, but cannot be leased.
    const std::optional<GroupLease> lease = array_.manager.LeaseIfAwake(group, false);
    if (!lease || !lease->complete()) return decision.check_at;
  }

  const Activities::Entry work(activities_, {stop, {"rebuild"}});
  const auto report =
      Rebuild(array_, repairer_, array_.config.Get()->pool.rebuild_after, work.op(), group);
  if (report && report->rebuilt_blobs > 0) {
    LogInfo("repaired {} blobs in group {}", report->rebuilt_blobs, Raw(group));
  }
  for (const std::string& problem : report ? report->problems : std::vector<std::string>()) {
    LogWarning("rebuild of group {}: {}", Raw(group), problem);
  }
  const bool finished = report && report->unfinished_blobs == 0 && report->problems.empty();
  attempts = AfterRepairAttempt(attempts, finished, clock_.Now());
  return clock_.Now();
}

// Keeps a recent backup of the catalog on a second group. If one group had all recent backups, then
// losing it and the cache would also lose the names of files whose data is on other groups.
Instant RepairScheduler::KeepSecondBackup(const std::stop_token& stop) {
  std::vector<DiskGroup> groups;
  uint64_t wanted = 0;
  {
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    groups = catalog->disks.groups();
    std::erase_if(
        groups, [&](const DiskGroup& group) { return !CanHoldStripe(array_, *catalog, group.id); });
    wanted = catalog->state().important_sequence;
  }
  if (groups.size() < 2) return kNever;
  std::stable_sort(groups.begin(), groups.end(), [](const DiskGroup& a, const DiskGroup& b) {
    return a.backup_sequence > b.backup_sequence;
  });
  if (groups[1].backup_sequence >= wanted) {
    second_backup_due_.reset();
    return kNever;
  }
  if (!second_backup_due_)
    second_backup_due_ = clock_.Now() + array_.config.Get()->pool.flush_after;
  const Instant due =
      std::max(*second_backup_due_, InstantOf(groups[1].backup_time) + kSecondBackupAge);
  if (due > clock_.Now()) return due;

  const OpContext op{stop, {"second backup"}};
  for (size_t i = 1; i < groups.size(); ++i) {
    if (WakeAndBackUp(array_, groups[i].id, Priority::kBackground, op)) break;
  }
  return *(second_backup_due_ = clock_.Now() + kSecondBackupAge);
}

// Converts a stored wall-clock time to an Instant between a year ago and now.
Instant RepairScheduler::InstantOf(int64_t wall_seconds) const {
  constexpr int64_t kYear = 365 * 86400;
  const int64_t from_now = std::clamp(wall_seconds - clock_.WallTime().seconds, -kYear, int64_t{0});
  return clock_.Now() + std::chrono::seconds(from_now);
}

}  // namespace archivefs
