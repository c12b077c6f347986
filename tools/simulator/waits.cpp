#include "simulator/waits.h"

#include <algorithm>
#include <cmath>

#include "simulator/timeline.h"

namespace archivefs::sim {

void Waits::Add(Duration wait) {
  // The buckets grow logarithmically: each is 0.1% wider than the one before.
  const auto index = static_cast<size_t>(1000 * std::log1p(static_cast<double>(wait.count())));
  if (index >= buckets_.size()) buckets_.resize(index + 1);
  ++buckets_[index].count;
  buckets_[index].max = std::max(buckets_[index].max, ToSeconds(wait));
  ++count_;
  sum_ += ToSeconds(wait);
}

WaitSummary Waits::Summarize() const {
  if (count_ == 0) return {};
  auto bucket = buckets_.begin();
  for (uint64_t seen = bucket->count; seen * 100 < count_ * 99; seen += bucket->count) ++bucket;
  return {sum_ / static_cast<double>(count_), bucket->max, buckets_.back().max};
}

}  // namespace archivefs::sim
