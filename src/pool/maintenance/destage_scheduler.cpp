#include "pool/maintenance/destage_scheduler.h"

#include <algorithm>

#include "base/log.h"
#include "pool/maintenance/compaction.h"
#include "pool/maintenance/garbage.h"
#include "pool/maintenance/group_shape.h"
#include "pool/maintenance/group_work.h"

namespace archivefs {
namespace {

// Returns the cause that `status` and the wake history show for a destage.
const char* CauseOf(DestageTrigger trigger) {
  switch (trigger) {
    case DestageTrigger::kLostMirror:
      return "lost mirror";
    case DestageTrigger::kFlushAfter:
      return "flush_after";
    case DestageTrigger::kLogFilling:
      return "log filling up";
    case DestageTrigger::kRetry:
      break;
  }
  return "retry";
}

}  // namespace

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

// Fills in the parts of the backlog that the catalog and the Destager know.
Result<DestageBacklog> DestageScheduler::MeasureBacklog(const std::stop_token& stop) {
  DestageBacklog backlog;
  const FairMutex::Guard paused = TRY(destager_.Pause(stop));
  const MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
  const CatalogState& state = catalog->state();
  if (std::exchange(seen_sequence_, state.important_sequence) != state.important_sequence) {
    last_change_ = clock_.Now();
  }
  last_change_ = std::max(last_change_, writer_.last_write());
  backlog.last_change = last_change_;
  if (ShouldForgetCurrentGroup(last_change_, clock_.Now())) destager_.ForgetCurrentGroup(paused);
  backlog.current_group = destager_.current_group(paused);

  backlog.catalog_unsaved = state.unsaved_since != 0;
  int64_t oldest = backlog.catalog_unsaved ? state.unsaved_since : INT64_MAX;
  if (const int64_t changed = catalog->snapshots.recovery_point().first_change)
    oldest = std::min(oldest, changed);
  backlog.held_bytes = catalog->blobs.held_bytes();
  for (const Blob& blob : TRY(WaitingBlobs(*catalog))) {
    backlog.has_blobs = true;
    backlog.live_bytes += blob.live;
    if (blob.state == BlobState::kSealed) backlog.sealed_bytes += blob.length;
    oldest = std::min(oldest, blob.created);
  }
  if (oldest != INT64_MAX) {
    const Timestamp now = array_.meta.Now();
    // A time in the future means that the wall clock has been set back. The true age is then
    // unknown, and the safe choice is to treat the backlog as due.
    backlog.age = oldest > now.seconds + 60
                      ? array_.config.Get()->pool.flush_after
                      : std::chrono::seconds(now.seconds - oldest) + Duration(now.nanos);
  }
  if (array_.space.NeedsFlush(*catalog)) backlog.age = array_.config.Get()->pool.flush_after;
  return backlog;
}

Instant DestageScheduler::Step(const std::stop_token& stop) {
  Result<DestageBacklog> backlog = MeasureBacklog(stop);
  if (!backlog) return kNever;  // The pool is closing or read-only.
  // A pool that looks full may have gained space that other programs have freed on its disks.
  const uint64_t available = array_.space.Totals(*array_.meta.Lock()).available;
  if (available < array_.space.blob_size() && !array_.free_space.RefreshWithoutWake())
    return kNever;
  if (!backlog->age) {
    // Everything is on the data disks, so neither a lost mirror nor earlier failures matter now.
    lost_mirror_ = false;
    if (std::exchange(failures_, std::nullopt)) writer_.NoteProgress();
  }
  const CacheUsage cache = store_.usage();
  backlog->log_bytes = cache.log - cache.abandoned;
  backlog->log_capacity = cache.capacity - cache.pinned;
  backlog->writers_waiting = writer_.has_waiters();
  backlog->lost_mirror = lost_mirror_;
  backlog->stalled = writer_.stall().has_value();
  backlog->failures = failures_;

  const DestageDecision decision = DecideDestage(*array_.config.Get(), *backlog, clock_.Now());
  if (decision.action == DestageDecision::Action::kDestage) return Destage(decision, stop);
  if (decision.action == DestageDecision::Action::kBackOff) return decision.check_at;
  return std::min(decision.check_at, UseAwakeGroups(*backlog, stop));
}

Instant DestageScheduler::Destage(const DestageDecision& decision, const std::stop_token& stop) {
  const bool lost_mirror = lost_mirror_.exchange(false);
  const Activities::Entry work(activities_, {stop, {CauseOf(decision.trigger)}});
  const Result<uint64_t> destaged = destager_.Destage(DestageScope::kAll, work.op());
  if (destaged || stop.stop_requested()) {
    failures_.reset();
    return clock_.Now();
  }
  if (lost_mirror) lost_mirror_ = true;  // The log is still a copy short.
  if (!failures_) LogError("the log cannot be destaged: {}", destaged.error().message);
  return RecordDestageFailure(failures_, clock_.Now());
}

std::vector<AwakeGroup> DestageScheduler::FindAwakeGroups() {
  const std::vector<DiskPowerStatus> power = array_.manager.spin().Disks();
  const auto can_sleep = [&](Slot slot) {
    return slot < power.size() && power[slot].method != PowerMethod::kNone;
  };
  std::vector<AwakeGroup> awake;
  const MetaStore::ReadTxn catalog = array_.meta.Lock();
  for (const DiskGroup& group : catalog->disks.groups()) {
    if (!array_.map.IsAwake(*catalog, group.id, power)) continue;
    if (!CanHoldStripe(array_, *catalog, group.id)) continue;
    const std::vector<Slot> slots = array_.map.SlotsOf(*catalog, group.id);
    awake.push_back({group.id, std::ranges::any_of(slots, can_sleep), retry_at_[group.id]});
  }
  return awake;
}

// Does at most one piece of opportunistic work, and returns when to look for more.
Instant DestageScheduler::UseAwakeGroups(const DestageBacklog& backlog,
                                         const std::stop_token& stop) {
  Instant next = kNever;
  for (const AwakeGroup& group : FindAwakeGroups()) {
    const OpportunisticDecision decision = DecideOpportunisticWork(
        *array_.config.Get(), array_.space.blob_size(), backlog, group, clock_.Now());
    next = std::min(next, decision.check_at);
    if (decision.action == OpportunisticDecision::Action::kNone) continue;
    const Activities::Entry work(activities_, {stop, {"tidying"}});
    const Result<bool> worked = RunOpportunisticWork(group.id, decision.action, backlog, work.op());
    if (worked.value_or(false)) return clock_.Now();
    if (!worked && !worked.Is(Code::kGroupAsleep))
      retry_at_[group.id] = clock_.Now() + kOpportunisticRetry;
  }
  return next;
}

// Returns false if the work turns out not to be worth doing.
Result<bool> DestageScheduler::RunOpportunisticWork(GroupId group,
                                                    OpportunisticDecision::Action action,
                                                    const DestageBacklog& backlog,
                                                    const OpContext& op) {
  if (action == OpportunisticDecision::Action::kDestageSealed) {
    TRY(destager_.Destage(DestageScope::kSealed, op, group));
    return true;
  }
  // Nothing may be deleted until the catalog has proved to be current, and that is not worth a
  // wake.
  const bool may_delete = array_.health.IsCatalogCurrent();
  const auto is_compactable = [&]() -> Result<bool> {
    return may_delete && !TRY(ChooseForCompaction(array_, group, Effort::kCheap)).empty();
  };
  const bool has_garbage = may_delete && CollectableBytes(*array_.meta.Lock(), group) > 0;
  if (!IsWorthTidying(*array_.config.Get(), array_.space.blob_size(), backlog,
                      has_garbage || TRY(is_compactable()))) {
    return false;
  }

  // This advances the recovery point, which sets free what has been deleted since the last one.
  TRY(destager_.Destage(DestageScope::kAll, op, group));
  const std::optional<GroupLease> lease = array_.manager.LeaseIfAwake(group, false);
  if (lease && lease->complete() && TRY(is_compactable())) {
    const LockedGroup locked = TRY(array_.locks.Lock(*lease, op));
    TRY(CompactOnce(array_, repacker_, locked, Effort::kCheap, op));
    TRY(BackUpAndCollect(array_, locked, op));
  }
  // MeasureBacklog must not take the commits of this work for changes by users, which would put
  // off further tidying.
  seen_sequence_ = array_.meta.Lock()->state().important_sequence;
  return true;
}

}  // namespace archivefs
