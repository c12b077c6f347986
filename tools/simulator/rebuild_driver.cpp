#include "simulator/rebuild_driver.h"

#include <algorithm>

namespace archivefs::sim {

void RebuildDriver::FailDisk(Slot slot) {
  for (const ColdData::LostShard& loss : pool_.cold.FailDisk(slot)) {
    losses_.push_back(loss);
    lost_bytes_ += loss.bytes;
  }
  if (losses_.empty()) return RequestLease();
  StartWhenDue({.rebuild_at = RebuildTime(pool_.config, pool_.now())});
}

// Model shards are never damaged and a model rebuild never fails, so there is only one attempt, and
// whether the group is awake makes no difference to its time.
void RebuildDriver::StartWhenDue(const RepairNeed& need) {
  const RepairDecision decision = DecideRepair(need, {}, pool_.now());
  if (decision.action == RepairDecision::Action::kWakeAndRepair) return RequestLease();
  pool_.timeline.At(decision.check_at, [this, need] { StartWhenDue(need); });
}

void RebuildDriver::RequestLease() {
  if (losses_.empty()) {
    finished_ = pool_.now();
    return on_end_();
  }
  pool_.disks.Acquire(pool_.JobFor(losses_.front().unit, 0, Priority::kBackground),
                      [this](JobId lease) { RebuildBlob(lease); });
}

void RebuildDriver::RebuildBlob(JobId lease) {
  const ColdData::LostShard& loss = losses_.front();
  const Stripe& stripe = pool_.cold.units()[loss.unit].stripes[loss.stripe];
  if (bytes_left_ == 0) {
    bytes_left_ = loss.bytes;
    disks_ = stripe.slots;
    std::erase(disks_, ColdData::kLost);
    disks_.resize(stripe.data);
    disks_.push_back(pool_.cold.ReserveSpare(loss));
  }
  const uint64_t bytes = std::min(bytes_left_, DivideUp(pool_.cache.blob_size(), stripe.data));
  pool_.timeline.At(pool_.channels.UseDisks(disks_, bytes).end,
                    [this, lease, bytes] { FinishBlob(lease, bytes); });
}

void RebuildDriver::FinishBlob(JobId lease, uint64_t bytes) {
  const size_t unit = losses_.front().unit;
  rebuilt_bytes_ += bytes;
  bytes_left_ -= bytes;
  if (bytes_left_ == 0) {
    pool_.cold.Restore(losses_.front(), disks_.back());
    losses_.pop_front();
  }
  if (!losses_.empty() && losses_.front().unit == unit && !pool_.disks.ShouldYield(lease)) {
    return RebuildBlob(lease);
  }
  pool_.disks.Release(lease);
  RequestLease();
}

}  // namespace archivefs::sim
