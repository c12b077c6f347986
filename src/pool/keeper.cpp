#include "pool/keeper.h"

#include <algorithm>

#include "base/log.h"
#include "pool/compact.h"
#include "pool/destage.h"
#include "pool/garbage.h"
#include "pool/pool.h"

namespace archivefs {
namespace {

constexpr Duration kPokeDelay = 100ms;  // Gathers a burst of commits into one look.

// Work that only takes a chance waits until writers have paused for this long, so that short-lived
// data can die in the log.
constexpr Duration kQuietTime = 30s;

// A pause in writing this long ends a tree.
constexpr Duration kTreeTime = 10min;

constexpr uint64_t kWorthDestaging = 16 * kMiB;

// After a failure the wait is a quarter of the time for which it has been failing, within these.
constexpr Duration kMinRetry = 2s;
constexpr Duration kMaxRetry = 1h;
constexpr Duration kTendingRetry = 10min;

}  // namespace

struct Keeper::Backlog {
  uint64_t bytes = 0;
  uint64_t sealed_bytes = 0;
  bool has_blobs = false;
  bool unsaved = false;         // The catalog has changes that no backup has.
  std::optional<Duration> age;  // Of the oldest of either.
  std::optional<GroupId> tree_group;
};

Keeper::Keeper(Pool& pool, Clock& clock)
    : pool_(pool),
      clock_(clock),
      worker_(clock, [this](const std::stop_token& stop) { return Step(stop); }) {}

void Keeper::Poke() { worker_.Schedule(clock_.Now() + kPokeDelay); }

void Keeper::NoteLostMirror() {
  lost_mirror_ = true;
  worker_.Schedule(clock_.Now());
}

Result<Keeper::Backlog> Keeper::Survey(const std::stop_token& stop) {
  Backlog backlog;
  const Gate::Pass pass = TRY(drain_.gate.Enter(stop));
  const Ledger::Access catalog = TRY(pool_.ledger().Write());
  const CatalogState& state = catalog->state();
  if (std::exchange(seen_sequence_, state.important_sequence) != state.important_sequence) {
    last_change_ = clock_.Now();
  }
  last_change_ = std::max(last_change_, pool_.writer().last_write());
  if (clock_.Now() - last_change_ > kTreeTime) drain_.group.reset();
  backlog.tree_group = drain_.group;

  backlog.unsaved = state.unsaved_since != 0;
  int64_t oldest = backlog.unsaved ? state.unsaved_since : INT64_MAX;
  for (const Blob& blob : TRY(WaitingBlobs(*catalog))) {
    backlog.has_blobs = true;
    backlog.bytes += blob.live;
    if (blob.state == BlobState::kSealed) backlog.sealed_bytes += blob.length;
    oldest = std::min(oldest, blob.created);
  }
  if (oldest != INT64_MAX) {
    const Timestamp now = pool_.ledger().Now();
    // If the clock has been set back, the age is unknown; then it is better taken for great.
    backlog.age = oldest > now.seconds + 60
                      ? pool_.config()->pool.flush_after
                      : std::chrono::seconds(now.seconds - oldest) + Duration(now.nanos);
  }
  return backlog;
}

Instant Keeper::Step(const std::stop_token& stop) {
  const Result<Backlog> backlog = Survey(stop);
  if (!backlog) return kNever;  // The pool is closing or read-only.
  const uint64_t available = pool_.space().Totals(*pool_.ledger().Read()).available;
  if (available < pool_.space().blob_size() && !pool_.shelf().LookForRoom()) return kNever;
  const CacheUsage cache = pool_.store().usage();
  const Duration flush_after = pool_.config()->pool.flush_after;
  const bool high_water = cache.log - cache.abandoned > (cache.capacity - cache.pinned) / 2;

  if (!backlog->age) {
    lost_mirror_ = false;
    if (std::exchange(failing_since_, std::nullopt)) pool_.writer().NoteProgress();
  } else if (lost_mirror_) {
    return Drain(*backlog, "lost mirror", stop);
  } else if (*backlog->age >= flush_after) {
    return Drain(*backlog, "flush_after", stop);
  } else if (backlog->has_blobs && (high_water || pool_.writer().has_waiters())) {
    return Drain(*backlog, nullptr, stop);
  } else if (pool_.writer().stall()) {
    return Drain(*backlog, "retry", stop);
  }
  const Instant due = backlog->age ? clock_.Now() + (flush_after - *backlog->age) : kNever;
  return std::min(due, UseAwakeGroups(*backlog, stop));
}

// Without a `reason`, it is that the log is filling up.
Instant Keeper::Drain(const Backlog& backlog, const char* reason, const std::stop_token& stop) {
  if (failing_since_ && pool_.writer().stall()) {
    const Duration wait =
        pool_.writer().has_waiters()
            ? kMinRetry
            : std::clamp((last_failure_ - *failing_since_) / 4, kMinRetry, kMaxRetry);
    if (clock_.Now() < last_failure_ + wait) return last_failure_ + wait;
  }
  const CacheUsage cache = pool_.store().usage();
  const bool sealed_is_enough =
      reason == nullptr && backlog.sealed_bytes >= (cache.log - cache.abandoned) / 2;
  const bool lost_mirror = lost_mirror_.exchange(false);
  const Activities::Entry work(pool_.activities(),
                               {stop, {reason == nullptr ? "log filling up" : reason}});
  const Result<uint64_t> destaged =
      Destage(pool_, sealed_is_enough && !lost_mirror ? DestageScope::kSealed : DestageScope::kAll,
              work.task());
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

Instant Keeper::UseAwakeGroups(const Backlog& backlog, const std::stop_token& stop) {
  const std::vector<DiskPowerStatus> power = pool_.shelf().spin().Disks();
  std::vector<std::pair<GroupId, bool>> awake;  // With whether it will go to sleep.
  {
    const Ledger::Access catalog = pool_.ledger().Read();
    for (const DiskGroup& group : catalog->disks.groups()) {
      if (!pool_.shelf().IsAwake(*catalog, group.id, power)) continue;
      const std::vector<Slot> slots = pool_.shelf().SlotsOf(*catalog, group.id);
      awake.emplace_back(group.id, std::any_of(slots.begin(), slots.end(), [&](Slot slot) {
                           return slot < power.size() && power[slot].method != PowerMethod::kNone;
                         }));
    }
  }
  Instant next = kNever;
  for (const auto& [group, sleeps] : awake) {
    if (backlog.has_blobs && backlog.tree_group.value_or(group) != group) continue;
    const Instant quiet_at =
        last_change_ + (sleeps ? std::min(kQuietTime, pool_.config()->power.idle / 2) : kQuietTime);
    const bool quiet = clock_.Now() >= quiet_at;
    if (!quiet) next = std::min(next, quiet_at);
    if (clock_.Now() < next_tending_[group] || (!quiet && !sleeps)) continue;
    const Activities::Entry work(pool_.activities(), {stop, {"tidying"}});
    const Result<bool> tended = Tend(group, quiet, backlog, work.task());
    if (tended.value_or(false)) return clock_.Now();
    if (!tended && !tended.Is(Code::kGroupAsleep))
      next_tending_[group] = clock_.Now() + kTendingRetry;
  }
  return next;
}

// Does one piece of work on a group that is awake. False if none is worth doing.
Result<bool> Keeper::Tend(GroupId group, bool quiet, const Backlog& backlog, const Task& task) {
  if (!quiet) {
    if (backlog.sealed_bytes < pool_.space().blob_size()) return false;
    TRY(Destage(pool_, DestageScope::kSealed, task, group));
    return true;
  }
  const bool compactable = !TRY(ChooseForCompaction(pool_, group, Effort::kCheap)).empty();
  const bool has_garbage = CollectableBytes(*pool_.ledger().Read(), group) > 0;
  const bool log_is_worth_it =
      backlog.bytes >= std::min(kWorthDestaging, pool_.space().blob_size() / 4) ||
      backlog.age >= pool_.config()->pool.flush_after / 2 ||
      (backlog.unsaved && backlog.bytes == 0);
  if (!compactable && !has_garbage && !log_is_worth_it) return false;

  // The log goes first in any case, so that no old shard goes while what replaced it is only there.
  TRY(Destage(pool_, DestageScope::kAll, task, group));
  const std::optional<Visit> visit = pool_.shelf().VisitIfAwake(group, false);
  if (compactable && visit && visit->whole()) {
    const Gate::Pass pass = TRY(pool_.shelf().gate(group).Enter(task.stop));
    TRY(CompactOnce(pool_, *visit, Effort::kCheap, task));
    TRY(Settle(pool_, *visit, task));
  }
  // Our own commits do not end the quiet.
  seen_sequence_ = pool_.ledger().Read()->state().important_sequence;
  return true;
}

}  // namespace archivefs
