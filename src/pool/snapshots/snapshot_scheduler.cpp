#include "pool/snapshots/snapshot_scheduler.h"

#include <algorithm>
#include <array>
#include <ctime>
#include <string>
#include <vector>

#include "base/log.h"
#include "pool/snapshots/expiry.h"
#include "pool/txn/snapshots.h"

namespace archivefs {
namespace {

// One step serves all the commits of this much time.
constexpr Duration kSnapshotCheckDelay = 200ms;

std::vector<Snapshot> AutomaticSnapshots(const Catalog& catalog) {
  std::vector<Snapshot> snapshots = catalog.snapshots.AllNamed();
  std::erase_if(snapshots, [](const Snapshot& snapshot) { return snapshot.automatic == 0; });
  return snapshots;
}

// Samba reads the time from the name, so a name that is taken moves on by a second.
std::string UnusedAutomaticName(const Catalog& catalog, time_t time) {
  for (;; ++time) {
    tm parts{};
    gmtime_r(&time, &parts);
    std::array<char, 64> name{};
    strftime(name.data(), name.size(), "auto-%Y-%m-%d_%H.%M.%S", &parts);
    if (catalog.snapshots.Named(name.data()) == nullptr) return name.data();
  }
}

}  // namespace

SnapshotScheduler::SnapshotScheduler(MetaStore& meta, const LiveConfig& config, Clock& clock,
                                     PoolEvents& events)
    : meta_(meta),
      config_(config),
      clock_(clock),
      task_(clock, [this](const std::stop_token& stop) { return Step(stop); }),
      on_commit_(events.committed.Connect([this] {
        if (enabled_) task_.Schedule(clock_.Now() + kSnapshotCheckDelay);
      })) {
  task_.Schedule(clock_.Now());
}

Instant SnapshotScheduler::Step(const std::stop_token& stop) {
  const SnapshotsConfig config = config_.Get()->snapshots;
  enabled_ = config.enabled();
  if (!enabled_ || !meta_.CheckWritable()) {
    progress_.reset();
    return kNever;
  }
  Progress& progress = progress_ ? *progress_ : progress_.emplace(LoadProgress());
  const Instant next = TakeIfDue(config, progress);
  if (progress.expired_by != config || progress.next_unlock <= clock_.Now()) {
    const Status expired = Expire(config, progress, stop);
    if (!expired && !stop.stop_requested()) {
      LogWarning("an old automatic snapshot was not deleted: {}", expired.error().message);
    }
  }
  return std::min(next, progress.next_unlock);
}

SnapshotScheduler::Progress SnapshotScheduler::LoadProgress() const {
  const MetaStore::ReadTxn catalog = meta_.Lock();
  const std::vector<Snapshot> automatic = AutomaticSnapshots(*catalog);
  SteadyTime time(clock_, automatic);
  const Moment now = time.Read();
  Progress progress{time, PeriodTracker(now)};
  if (!automatic.empty()) {
    const Snapshot& latest = automatic.back();
    const int64_t changed = latest.first_change != 0 ? latest.first_change : now.wall;
    progress.ended_unchanged = PeriodsEndedBetween(latest.time, changed);
    progress.ended_changed = PeriodsEndedBetween(changed, now.wall);
    if (catalog->snapshots.HasTreeChangedSince(latest)) return progress;
  } else if (catalog->state().inodes > 1) {
    // The files are in no automatic snapshot. The recovery point tells roughly since when.
    const Snapshot point = catalog->snapshots.recovery_point();
    progress.ended_changed =
        PeriodsEndedBetween(point.first_change != 0 ? point.first_change : point.time, now.wall);
    return progress;
  }
  progress.unchanged_at = catalog->snapshots.tree_changes();
  return progress;
}

// Returns when a snapshot will next be due.
Instant SnapshotScheduler::TakeIfDue(const SnapshotsConfig& config, Progress& progress) {
  const SteadyTime::Reading now = progress.time.Read();
  (progress.unchanged_at ? progress.ended_unchanged : progress.ended_changed) |=
      progress.periods.Advance(now);
  if (progress.unchanged_at == meta_.Lock()->snapshots.tree_changes()) return kNever;
  progress.unchanged_at.reset();

  bool is_due = false;
  int64_t next_end = INT64_MAX;
  for (const Period period : kPeriods) {
    if (CountFor(config, period) == 0) continue;
    is_due = is_due || (progress.ended_changed & BitOf(period)) != 0;
    next_end = std::min(next_end, progress.periods.steady_end(period));
  }
  if (!is_due) return progress.time.InstantOf(next_end);
  if (clock_.Now() < not_before_) return not_before_;

  not_before_ = clock_.Now() + kMinInterval;
  if (const Status taken = Take(now, progress); !taken) {
    LogWarning("no automatic snapshot was taken: {}", taken.error().message);
    progress.expired_by.reset();
    return not_before_;
  }
  return clock_.Now();
}

Status SnapshotScheduler::Take(const SteadyTime::Reading& now, Progress& progress) {
  std::string name;
  {
    const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
    // Until the tree changed, the previous snapshot was its state at the end of each period.
    if (const std::vector<Snapshot> earlier = AutomaticSnapshots(*catalog); !earlier.empty()) {
      TRY(catalog->snapshots.AddPeriods(earlier.back().epoch, progress.ended_unchanged));
    }
    name = UnusedAutomaticName(*catalog, now.wall);
  }
  TRY(TakeNamedSnapshot(meta_, {.time = now.wall,
                                .name = name,
                                .automatic = progress.ended_changed,
                                .steady_time = now.steady,
                                .time_is_synchronized = now.is_synchronized}));
  progress.ended_unchanged = progress.ended_changed = 0;
  progress.expired_by.reset();

  // The tree may have changed again while the snapshot was being committed.
  const MetaStore::ReadTxn catalog = meta_.Lock();
  const Snapshot* const taken = catalog->snapshots.Named(name);
  if (taken != nullptr && !catalog->snapshots.HasTreeChangedSince(*taken)) {
    progress.unchanged_at = catalog->snapshots.tree_changes();
  }
  return {};
}

Status SnapshotScheduler::Expire(const SnapshotsConfig& config, Progress& progress,
                                 const std::stop_token& stop) {
  const std::vector<Snapshot> automatic = AutomaticSnapshots(*meta_.Lock());
  const Expiry expiry = ChooseExpired(config, automatic, progress.time.Read());
  progress.expired_by = config;
  progress.next_unlock = expiry.next_unlock ? progress.time.InstantOf(*expiry.next_unlock) : kNever;
  if (expiry.names.empty()) return {};

  // One that a user has just locked or deleted is refused, and must not hold up the others.
  Status outcome;
  for (const std::string& name : expiry.names) {
    if (stop.stop_requested()) break;
    const Result<Snapshot> deleted = DeleteSnapshot(meta_, name, Backup::kLazy);
    if (!deleted) outcome = Fail(deleted.error());
  }
  TRY(PurgeHistory(meta_, stop));
  return outcome;
}

}  // namespace archivefs
