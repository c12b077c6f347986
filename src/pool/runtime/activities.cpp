#include "pool/runtime/activities.h"

#include <algorithm>
#include <iterator>

namespace archivefs {

Activities::Entry::Entry(Activities& owner, OpContext op) : owner_(owner), op_(std::move(op)) {
  op_.progress = [this, callers_progress = std::move(op_.progress)](std::string_view step,
                                                                    uint64_t done, uint64_t total) {
    if (callers_progress) callers_progress(step, done, total);
    const MutexLock lock(owner_.mutex_);
    if (activity_->step != step || done < activity_->done_bytes)
      activity_->step_began = owner_.clock_.Now();
    activity_->step = step;
    activity_->done_bytes = done;
    activity_->total_bytes = total;
  };
  const MutexLock lock(owner_.mutex_);
  activity_ = owner_.running_.insert(owner_.running_.end(), {op_.cause.reason});
}

Activities::Entry::~Entry() {
  const MutexLock lock(owner_.mutex_);
  owner_.running_.erase(activity_);
}

std::vector<Activity> Activities::Running() const {
  const MutexLock lock(mutex_);
  std::vector<Activity> running;
  std::copy_if(running_.begin(), running_.end(), std::back_inserter(running),
               [](const Activity& activity) { return !activity.step.empty(); });
  return running;
}

}  // namespace archivefs
