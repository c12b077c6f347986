#include "pool/runtime/activities.h"

#include <algorithm>
#include <iterator>

namespace archivefs {

Activities::Entry::Entry(Activities& all, OpContext op) : all_(all), op_(std::move(op)) {
  op_.progress = [this, onward = std::move(op_.progress)](std::string_view step, uint64_t done,
                                                          uint64_t total) {
    if (onward) onward(step, done, total);
    const MutexLock lock(all_.mutex_);
    if (place_->step != step || done < place_->done_bytes) place_->step_began = all_.clock_.Now();
    place_->step = step;
    place_->done_bytes = done;
    place_->total_bytes = total;
  };
  const MutexLock lock(all_.mutex_);
  place_ = all_.running_.insert(all_.running_.end(), {op_.cause.reason});
}

Activities::Entry::~Entry() {
  const MutexLock lock(all_.mutex_);
  all_.running_.erase(place_);
}

std::vector<Activity> Activities::Running() const {
  const MutexLock lock(mutex_);
  std::vector<Activity> running;
  std::copy_if(running_.begin(), running_.end(), std::back_inserter(running),
               [](const Activity& activity) { return !activity.step.empty(); });
  return running;
}

}  // namespace archivefs
