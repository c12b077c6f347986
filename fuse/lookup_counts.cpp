#include "fuse/lookup_counts.h"

#include "base/bytes.h"

namespace archivefs {

void LookupCounts::Add(InodeId id) {
  const MutexLock lock(mutex_);
  ++runs_[Raw(id) / kRun][Raw(id) % kRun];
}

bool LookupCounts::Forget(InodeId id, uint64_t count) {
  const MutexLock lock(mutex_);
  const auto run = runs_.find(Raw(id) / kRun);
  if (run == runs_.end()) return false;
  uint64_t& left = run->second[Raw(id) % kRun];
  left = SaturatingSub(left, count);  // The kernel holds the root without a lookup.
  if (left > 0) return false;
  if (run->second == Run{}) runs_.erase(run);
  return true;
}

bool LookupCounts::IsHeld(InodeId id) {
  const MutexLock lock(mutex_);
  const auto run = runs_.find(Raw(id) / kRun);
  return run != runs_.end() && run->second[Raw(id) % kRun] > 0;
}

std::vector<InodeId> LookupCounts::All() {
  const MutexLock lock(mutex_);
  std::vector<InodeId> ids;
  for (const auto& [number, run] : runs_) {
    for (uint64_t i = 0; i < kRun; ++i) {
      if (run[i] > 0) ids.push_back(InodeId{number * kRun + i});
    }
  }
  return ids;
}

}  // namespace archivefs
