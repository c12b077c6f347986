#include "simulator/destage_driver.h"

#include <algorithm>
#include <utility>

namespace archivefs::sim {
namespace {

// The rules tell groups apart by id, and all wake units of the random layout have the same group.
GroupId IdOfUnit(size_t unit) { return GroupId{static_cast<uint32_t>(unit)}; }

}  // namespace

DestageDriver::DestageDriver(ModelPool& pool, std::function<void()> on_room)
    : pool_(pool), on_room_(std::move(on_room)), retry_at_(pool.cold.units().size()) {
  pool_.disks.OnChange([this] { Schedule(pool_.now() + kDestageCheckDelay); });
}

void DestageDriver::NoteWrite() {
  last_change_ = pool_.now();
  if (!unsaved_since_) unsaved_since_ = pool_.now();
  Schedule(pool_.now() + kDestageCheckDelay);
}

// Asks for a step no later than `time`.
void DestageDriver::Schedule(Instant time) {
  if (time >= scheduled_) return;
  scheduled_ = time;
  pool_.timeline.At(time, [this, time] {
    if (scheduled_ != time) return;
    scheduled_ = kNever;
    if (!running_) Step();
  });
}

DestageBacklog DestageDriver::MeasureBacklog() const {
  DestageBacklog backlog = pool_.cache.MeasureLog();
  if (unsaved_since_) {
    backlog.catalog_unsaved = true;
    backlog.age = std::max(backlog.age.value_or(Duration()), pool_.now() - *unsaved_since_);
  }
  backlog.last_change = last_change_;
  // The daemon fails waiting writes soon after a stall, whereas the model leaves them queued.
  backlog.writers_waiting = writers_waiting_ && !stalled();
  backlog.stalled = stalled();
  backlog.failures = failures_;
  if (current_unit_) backlog.current_group = IdOfUnit(*current_unit_);
  return backlog;
}

void DestageDriver::Step() {
  if (ShouldForgetCurrentGroup(last_change_, pool_.now())) current_unit_.reset();
  const DestageBacklog backlog = MeasureBacklog();
  // The model has no garbage and no compaction, so without a backlog there is nothing to tidy.
  if (!backlog.age) return;
  const DestageDecision decision = DecideDestage(pool_.config, backlog, pool_.now());
  if (decision.action == DestageDecision::Action::kDestage) {
    Begin(Mode::kMayWake, /*sealed_only=*/false);
    return WakeForNextBlob();
  }
  Schedule(decision.check_at);
  if (decision.action == DestageDecision::Action::kUseAwakeGroups) UseAwakeUnits(backlog);
}

void DestageDriver::UseAwakeUnits(const DestageBacklog& backlog) {
  using Action = OpportunisticDecision::Action;
  const uint64_t blob_size = pool_.cache.blob_size();
  for (size_t unit = 0; unit < pool_.cold.units().size(); ++unit) {
    const std::vector<Slot>& slots = pool_.cold.units()[unit].slots;
    if (!pool_.disks.AreAwake(slots)) continue;
    const AwakeGroup group{IdOfUnit(unit), pool_.disks.CanSleep(slots), retry_at_[unit]};
    const OpportunisticDecision decision =
        DecideOpportunisticWork(pool_.config, blob_size, backlog, group, pool_.now());
    Schedule(decision.check_at);
    if (decision.action == Action::kNone) continue;
    const bool tidy = decision.action == Action::kTidy;
    if (tidy && !IsWorthTidying(pool_.config, blob_size, backlog, /*can_reclaim_space=*/false))
      continue;

    const std::optional<Disks::Loan> loan = pool_.disks.BorrowSpinning(slots, false);
    if (!loan) continue;
    if (loan->slots.size() == slots.size()) {
      Begin(tidy ? Mode::kTidyIfAwake : Mode::kSealedIfAwake, !tidy);
      return DestageNextBlob(unit, loan->lease);
    }
    pool_.disks.Release(loan->lease);
  }
}

void DestageDriver::Begin(Mode mode, bool sealed_only) {
  if (!sealed_only) pool_.cache.Seal();
  queue_ = pool_.cache.SealedBlobs();
  running_ = mode;
}

// Skips the queued blobs that have been overwritten completely. Returns 0 if no blob is left.
uint64_t DestageDriver::NextBlobLength() {
  while (!queue_.empty() && pool_.cache.LiveBytes(queue_.front()) == 0) queue_.pop_front();
  return queue_.empty() ? 0 : pool_.cache.LiveBytes(queue_.front());
}

void DestageDriver::WakeForNextBlob() {
  const auto is_awake = [&](const WakeUnit& unit) { return pool_.disks.AreAwake(unit.slots); };
  const std::optional<size_t> unit =
      pool_.cold.ChooseUnit(NextBlobLength(), current_unit_, is_awake);
  if (!unit) {
    running_.reset();
    return Schedule(RecordDestageFailure(failures_, pool_.now()));
  }
  failures_.reset();
  uint64_t bytes = 0;
  for (const BlobId blob : queue_) bytes += pool_.cache.LiveBytes(blob);
  pool_.disks.Acquire(pool_.JobFor(*unit, bytes),
                      [this, to = *unit](JobId lease) { DestageNextBlob(to, lease); });
}

void DestageDriver::DestageNextBlob(size_t unit, JobId lease) {
  const uint64_t length = NextBlobLength();
  if (length == 0) {
    unsaved_since_.reset();
    return EndLease(lease);
  }
  const std::optional<Stripe> stripe = pool_.cold.Place(unit, length);
  if (!stripe) {
    if (running_ != Mode::kMayWake) retry_at_[unit] = pool_.now() + kOpportunisticRetry;
    return EndLease(lease);
  }
  current_unit_ = unit;
  const Instant end = pool_.channels.UseDisks(stripe->slots, DivideUp(length, stripe->data)).end;
  pool_.timeline.At(end, [this, unit, lease] {
    pool_.cache.MarkCold(queue_.front(), unit);
    queue_.pop_front();
    // The daemon backs the catalog up before it releases the lease. Here that takes no time.
    unsaved_since_.reset();
    // A destage changes the catalog, and the daemon overlooks that only when it is tidying.
    if (running_ != Mode::kTidyIfAwake) last_change_ = pool_.now();
    on_room_();
    if (pool_.disks.ShouldYield(lease)) return EndLease(lease);
    DestageNextBlob(unit, lease);
  });
}

void DestageDriver::EndLease(JobId lease) {
  pool_.disks.Release(lease);
  if (running_ == Mode::kMayWake && NextBlobLength() > 0) return WakeForNextBlob();
  running_.reset();
  Schedule(pool_.now());
}

}  // namespace archivefs::sim
