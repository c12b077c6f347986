#include "pool/maintenance/destage_scheduler.h"

#include <algorithm>

#include "base/log.h"
#include "pool/maintenance/compaction.h"
#include "pool/maintenance/garbage.h"
#include "pool/maintenance/group_work.h"

namespace archivefs {
namespace {

constexpr Duration kDestageCheckDelay = 100ms;  // Gathers a burst of commits into one look.

// Work that only takes a chance waits until writers have paused for this long, so that short-lived
// data can die in the log.
constexpr Duration kQuietTime = 30s;

// A pause in writing this long ends a tree.
constexpr Duration kTreeTime = 10min;

constexpr uint64_t kWorthDestaging = 16 * kMiB;

// After a failure the wait is a quarter of the time for which it has been failing, within these.
constexpr Duration kMinRetry = 2s;
constexpr Duration kMaxRetry = 1h;
constexpr Duration kOpportunisticRetry = 10min;

}  // namespace

struct DestageScheduler::Backlog {
  uint64_t bytes = 0;
  uint64_t sealed_bytes = 0;
  bool has_blobs = false;
  bool unsaved = false;         // The catalog has changes that no backup has.
  std::optional<Duration> age;  // Of the oldest of either.
  std::optional<GroupId> tree_group;
};

DestageScheduler::DestageScheduler(DiskArray& array, BlobStore& store, Writer& writer,
                                   Destager& destager, Repacker& repacker, Activities& activities,
                                   BackgroundTask& task)
    : array_(array),
      clock_(array.clock),
      store_(store),
      writer_(writer),
      destager_(destager),
      repacker_(repacker),
      activities_(activities),
      task_(task),
      on_commit_(array.events.committed.Connect([this] { ScheduleSoon(); })),
      on_disk_change_(array.events.disk_changed.Connect([this] { ScheduleSoon(); })),
      on_mirror_lost_(array.events.mirror_lost.Connect([this] { NoteLostMirror(); })) {
  ScheduleSoon();
}

void DestageScheduler::ScheduleSoon() { task_.Schedule(clock_.Now() + kDestageCheckDelay); }

void DestageScheduler::NoteLostMirror() {
  lost_mirror_ = true;
  task_.Schedule(clock_.Now());
}

Result<DestageScheduler::Backlog> DestageScheduler::MeasureBacklog(const std::stop_token& stop) {
  Backlog backlog;
  const FairMutex::Guard paused = TRY(destager_.Pause(stop));
  const MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
  const CatalogState& state = catalog->state();
  if (std::exchange(seen_sequence_, state.important_sequence) != state.important_sequence) {
    last_change_ = clock_.Now();
  }
  last_change_ = std::max(last_change_, writer_.last_write());
  if (clock_.Now() - last_change_ > kTreeTime) destager_.ForgetCurrentGroup(paused);
  backlog.tree_group = destager_.current_group(paused);

  backlog.unsaved = state.unsaved_since != 0;
  int64_t oldest = backlog.unsaved ? state.unsaved_since : INT64_MAX;
  for (const Blob& blob : TRY(WaitingBlobs(*catalog))) {
    backlog.has_blobs = true;
    backlog.bytes += blob.live;
    if (blob.state == BlobState::kSealed) backlog.sealed_bytes += blob.length;
    oldest = std::min(oldest, blob.created);
  }
  if (oldest != INT64_MAX) {
    const Timestamp now = array_.meta.Now();
    // If the clock has been set back, the age is unknown; then it is better taken for great.
    backlog.age = oldest > now.seconds + 60
                      ? array_.config.Get()->pool.flush_after
                      : std::chrono::seconds(now.seconds - oldest) + Duration(now.nanos);
  }
  return backlog;
}

Instant DestageScheduler::Step(const std::stop_token& stop) {
  const Result<Backlog> backlog = MeasureBacklog(stop);
  if (!backlog) return kNever;  // The pool is closing or read-only.
  const uint64_t available = array_.space.Totals(*array_.meta.Lock()).available;
  if (available < array_.space.blob_size() && !array_.free_space.RefreshWithoutWake())
    return kNever;
  const CacheUsage cache = store_.usage();
  const Duration flush_after = array_.config.Get()->pool.flush_after;
  const bool high_water = cache.log - cache.abandoned > (cache.capacity - cache.pinned) / 2;

  if (!backlog->age) {
    lost_mirror_ = false;
    if (std::exchange(failing_since_, std::nullopt)) writer_.NoteProgress();
  } else if (lost_mirror_) {
    return Drain(*backlog, "lost mirror", stop);
  } else if (*backlog->age >= flush_after) {
    return Drain(*backlog, "flush_after", stop);
  } else if (backlog->has_blobs && (high_water || writer_.has_waiters())) {
    return Drain(*backlog, nullptr, stop);
  } else if (writer_.stall()) {
    return Drain(*backlog, "retry", stop);
  }
  const Instant due = backlog->age ? clock_.Now() + (flush_after - *backlog->age) : kNever;
  return std::min(due, UseAwakeGroups(*backlog, stop));
}

// Without a `reason`, it is that the log is filling up.
Instant DestageScheduler::Drain(const Backlog& backlog, const char* reason,
                                const std::stop_token& stop) {
  if (failing_since_ && writer_.stall()) {
    const Duration wait = writer_.has_waiters() ? kMinRetry
                                                : std::clamp((last_failure_ - *failing_since_) / 4,
                                                             kMinRetry, kMaxRetry);
    if (clock_.Now() < last_failure_ + wait) return last_failure_ + wait;
  }
  const CacheUsage cache = store_.usage();
  const bool sealed_is_enough =
      reason == nullptr && backlog.sealed_bytes >= (cache.log - cache.abandoned) / 2;
  const bool lost_mirror = lost_mirror_.exchange(false);
  const Activities::Entry work(activities_,
                               {stop, {reason == nullptr ? "log filling up" : reason}});
  const Result<uint64_t> destaged = destager_.Destage(
      sealed_is_enough && !lost_mirror ? DestageScope::kSealed : DestageScope::kAll, work.op());
  if (destaged || stop.stop_requested()) {
    failing_since_.reset();
    return clock_.Now();
  }
  last_failure_ = clock_.Now();
  if (!failing_since_) {
    failing_since_ = last_failure_;
    LogError("the log cannot be destaged: {}", destaged.error().message);
  }
  return last_failure_ + kMinRetry;
}

Instant DestageScheduler::UseAwakeGroups(const Backlog& backlog, const std::stop_token& stop) {
  const std::vector<DiskPowerStatus> power = array_.manager.spin().Disks();
  std::vector<std::pair<GroupId, bool>> awake;  // With whether it will go to sleep.
  {
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    for (const DiskGroup& group : catalog->disks.groups()) {
      if (!array_.map.IsAwake(*catalog, group.id, power)) continue;
      const std::vector<Slot> slots = array_.map.SlotsOf(*catalog, group.id);
      awake.emplace_back(group.id, std::any_of(slots.begin(), slots.end(), [&](Slot slot) {
                           return slot < power.size() && power[slot].method != PowerMethod::kNone;
                         }));
    }
  }
  Instant next = kNever;
  for (const auto& [group, sleeps] : awake) {
    if (backlog.has_blobs && backlog.tree_group.value_or(group) != group) continue;
    const Instant quiet_at =
        last_change_ +
        (sleeps ? std::min(kQuietTime, array_.config.Get()->power.idle / 2) : kQuietTime);
    const bool quiet = clock_.Now() >= quiet_at;
    if (!quiet) next = std::min(next, quiet_at);
    if (clock_.Now() < next_opportunistic_work_[group] || (!quiet && !sleeps)) continue;
    const Activities::Entry work(activities_, {stop, {"tidying"}});
    const Result<bool> worked = RunOpportunisticWork(group, quiet, backlog, work.op());
    if (worked.value_or(false)) return clock_.Now();
    if (!worked && !worked.Is(Code::kGroupAsleep))
      next_opportunistic_work_[group] = clock_.Now() + kOpportunisticRetry;
  }
  return next;
}

// Does one piece of work on a group that is awake. False if none is worth doing.
Result<bool> DestageScheduler::RunOpportunisticWork(GroupId group, bool quiet,
                                                    const Backlog& backlog, const OpContext& op) {
  if (!quiet) {
    if (backlog.sealed_bytes < array_.space.blob_size()) return false;
    TRY(destager_.Destage(DestageScope::kSealed, op, group));
    return true;
  }
  const bool compactable = !TRY(ChooseForCompaction(array_, group, Effort::kCheap)).empty();
  const bool has_garbage = CollectableBytes(*array_.meta.Lock(), group) > 0;
  const bool log_is_worth_it =
      backlog.bytes >= std::min(kWorthDestaging, array_.space.blob_size() / 4) ||
      backlog.age >= array_.config.Get()->pool.flush_after / 2 ||
      (backlog.unsaved && backlog.bytes == 0);
  if (!compactable && !has_garbage && !log_is_worth_it) return false;

  // The log goes first in any case, so that no old shard goes while what replaced it is only there.
  TRY(destager_.Destage(DestageScope::kAll, op, group));
  const std::optional<GroupLease> lease = array_.manager.LeaseIfAwake(group, false);
  if (compactable && lease && lease->complete()) {
    const LockedGroup locked = TRY(array_.locks.Lock(*lease, op));
    TRY(CompactOnce(array_, repacker_, locked, Effort::kCheap, op));
    TRY(BackUpAndCollect(array_, locked, op));
  }
  // Our own commits do not end the quiet.
  seen_sequence_ = array_.meta.Lock()->state().important_sequence;
  return true;
}

}  // namespace archivefs
