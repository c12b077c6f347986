#include "simulator/rebuilder.h"

#include <algorithm>

namespace archivefs::sim {

void Rebuilder::FailDisk(Slot slot) {
  losses_ = world_.cold.FailDisk(slot);
  for (const ColdData::Loss& loss : losses_) lost_bytes_ += loss.bytes;
  Ask();
}

void Rebuilder::Ask() {
  if (losses_.empty()) {
    finished_ = world_.now();
    return on_end_();
  }
  world_.disks.Acquire(world_.JobFor(losses_.back().site, 0, Priority::kBackground),
                       [this](JobId lease) { RebuildBlob(lease); });
}

void Rebuilder::RebuildBlob(JobId lease) {
  const ColdData::Loss& loss = losses_.back();
  const Stripe& stripe = world_.cold.sites()[loss.site].stripes[loss.stripe];
  if (left_ == 0) {
    left_ = loss.bytes;
    disks_ = stripe.slots;
    std::erase(disks_, ColdData::kLost);
    disks_.resize(stripe.data);
    disks_.push_back(world_.cold.ReserveSpare(loss));
  }
  step_ = std::min(left_, DivideUp(world_.store.blob_size(), stripe.data));
  world_.timeline.At(world_.channels.UseDisks(disks_, step_).end,
                     [this, lease] { Rebuilt(lease); });
}

void Rebuilder::Rebuilt(JobId lease) {
  const size_t site = losses_.back().site;
  rebuilt_bytes_ += step_;
  left_ -= step_;
  if (left_ == 0) {
    world_.cold.Restore(losses_.back(), disks_.back());
    losses_.pop_back();
  }
  if (!losses_.empty() && losses_.back().site == site && !world_.disks.ShouldYield(lease)) {
    return RebuildBlob(lease);
  }
  world_.disks.Release(lease);
  Ask();
}

}  // namespace archivefs::sim
