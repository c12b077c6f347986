#include "pool/mender.h"

#include <algorithm>

#include "base/log.h"
#include "pool/garbage.h"
#include "pool/pool.h"
#include "pool/rebuild.h"

namespace archivefs {
namespace {

constexpr Duration kMendDelay = 250ms;
constexpr Duration kMinRepairGap = 10s;
constexpr Duration kRepairWakeGap = 6h;

// The catalog's second newest backup is allowed to be this old.
constexpr Duration kSecondBackupAge = 24h;

}  // namespace

struct Mender::Need {
  bool awake = false;
  bool damaged = false;
  Instant rebuild_at = kNever;
};

Mender::Mender(Pool& pool, Clock& clock)
    : pool_(pool),
      clock_(clock),
      worker_(clock, [this](const std::stop_token& stop) { return Step(stop); }) {}

void Mender::Poke() { worker_.Schedule(clock_.Now() + kMendDelay); }

void Mender::NoteTrouble() {
  has_news_ = true;
  Poke();
}

Instant Mender::Step(const std::stop_token& stop) {
  if (has_news_.exchange(false)) {
    for (auto& entry : attempts_) entry.second.has_news = true;
  }
  const auto needs = FindNeeds();
  if (!needs) return kNever;  // The pool is read-only.
  std::erase_if(attempts_, [&](const auto& entry) { return !needs->contains(entry.first); });
  Instant next = kNever;
  for (const auto& [group, need] : *needs) next = std::min(next, Repair(group, need, stop));
  return std::min(next, KeepSecondBackup(stop));
}

Result<std::map<GroupId, Mender::Need>> Mender::FindNeeds() {
  const std::vector<DiskPowerStatus> power = pool_.shelf().spin().Disks();
  const Duration patience = pool_.config()->pool.rebuild_after;
  std::map<GroupId, Need> needs;
  const Ledger::Access catalog = TRY(pool_.ledger().Write());
  for (const GroupId group : TRY(catalog->shards.DamagedGroups())) needs[group].damaged = true;
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.takes_shards() || disk.shard_bytes == 0) continue;
    const Instant at =
        disk.role == DiskRole::kMember ? InstantOf(disk.troubled_since) + patience : Instant();
    needs[disk.group].rebuild_at = std::min(needs[disk.group].rebuild_at, at);
  }
  for (auto& [group, need] : needs) need.awake = pool_.shelf().IsAwake(*catalog, group, power);
  return needs;
}

// Damage is repaired when its group is awake, as it is when the damage is found. A disk that has
// been away too long is worth a wake.
Instant Mender::Repair(GroupId group, const Need& need, const std::stop_token& stop) {
  Attempts& attempts = attempts_[group];
  const bool has_work = need.damaged || need.rebuild_at <= clock_.Now();
  const Instant wake_at =
      need.rebuild_at == kNever ? kNever : std::max(need.rebuild_at, attempts.next_wake);
  Instant due = wake_at;
  if (has_work && need.awake && attempts.has_news) {
    due = std::min(due, attempts.last + attempts.gap);
  }
  if (due > clock_.Now()) return due;
  if (wake_at > clock_.Now()) {
    // Disks that are on their way to standby still look awake.
    const std::optional<Visit> visit = pool_.shelf().VisitIfAwake(group, false);
    if (!visit || !visit->whole()) return wake_at;
  }

  const Activities::Entry work(pool_.activities(), {stop, {"rebuild"}});
  const auto report = Rebuild(pool_, pool_.config()->pool.rebuild_after, work.task(), group);
  if (report && report->rebuilt_blobs > 0) {
    LogInfo("repaired {} blobs in group {}", report->rebuilt_blobs, Raw(group));
  }
  for (const std::string& problem : report ? report->problems : std::vector<std::string>()) {
    LogWarning("rebuild of group {}: {}", Raw(group), problem);
  }
  const bool finished = report && report->unfinished_blobs == 0 && report->problems.empty();
  const Duration gap =
      finished ? kMinRepairGap : std::clamp(4 * attempts.gap, kMinRepairGap, kRepairWakeGap);
  attempts = {clock_.Now(), gap, clock_.Now() + kRepairWakeGap, false};
  return clock_.Now();
}

// With all recent backups on one group, losing that group would cost more than its own files.
Instant Mender::KeepSecondBackup(const std::stop_token& stop) {
  std::vector<DiskGroup> groups;
  uint64_t wanted = 0;
  {
    const Ledger::Access catalog = pool_.ledger().Read();
    groups = catalog->disks.groups();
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
  if (!second_backup_due_) second_backup_due_ = clock_.Now() + pool_.config()->pool.flush_after;
  const Instant due =
      std::max(*second_backup_due_, InstantOf(groups[1].backup_time) + kSecondBackupAge);
  if (due > clock_.Now()) return due;

  const Task task{stop, {"second backup"}};
  const auto back_up = [&](GroupId group) -> Status {
    const Visit visit = TRY(pool_.shelf().Wake(group, Priority::kBackground, task));
    const Gate::Pass pass = TRY(pool_.shelf().gate(group).Enter(stop));
    return Settle(pool_, visit, task);
  };
  for (size_t i = 1; i < groups.size() && !back_up(groups[i].id); ++i) {
  }
  return *(second_backup_due_ = clock_.Now() + kSecondBackupAge);
}

Instant Mender::InstantOf(int64_t wall_seconds) const {
  constexpr int64_t kYear = 365 * 86400;
  const int64_t from_now = std::clamp(wall_seconds - clock_.WallTime().seconds, -kYear, int64_t{0});
  return clock_.Now() + std::chrono::seconds(from_now);
}

}  // namespace archivefs
