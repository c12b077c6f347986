#include "cache/tracking/change_tracker.h"

#include <algorithm>
#include <utility>

namespace archivefs {
namespace {

// Writes are noted in whole pages, which keeps the sets of ranges small.
constexpr uint64_t kTrackedPageSize = 4 * kKiB;
// A new directory that hangs must not stop the writers.
constexpr Duration kLongestThrottle = 250ms;

}  // namespace

void ChangeTracker::Start() {
  const MutexLock lock(mutex_);
  changes_.clear();
  is_tracking_ = true;
}

void ChangeTracker::Stop() {
  is_tracking_ = false;
  SetThrottle(false);
  Take();
}

void ChangeTracker::NoteWrite(const Path& path, Range range) {
  if (!is_tracking_) return;
  const MutexLock lock(mutex_);
  FileChanges& file = changes_[path];
  if (range.length == 0) return;
  const uint64_t start = RoundDown(range.offset, kTrackedPageSize);
  file.written.Add({start, RoundUp(range.end(), kTrackedPageSize) - start});
  allowance_ -= static_cast<int64_t>(range.length);
}

void ChangeTracker::NoteCut(const Path& path, uint64_t offset) {
  if (!is_tracking_) return;
  const MutexLock lock(mutex_);
  FileChanges& file = changes_[path];
  file.cut_at = std::min(file.cut_at, offset);
}

ChangeTracker::Changes ChangeTracker::Take() {
  const MutexLock lock(mutex_);
  return std::exchange(changes_, {});
}

ChangeTracker::Backlog ChangeTracker::backlog() const {
  const MutexLock lock(mutex_);
  Backlog backlog{.files = changes_.size()};
  for (const auto& [path, file] : changes_) backlog.bytes += file.written.bytes();
  return backlog;
}

void ChangeTracker::SetThrottle(bool on) {
  const MutexLock lock(mutex_);
  is_throttled_ = on;
  allowance_ = 0;
  may_write_.notify_all();
}

void ChangeTracker::NoteCopied(uint64_t bytes) {
  const MutexLock lock(mutex_);
  allowance_ += static_cast<int64_t>(bytes / 2);
  if (is_throttled_) may_write_.notify_all();
}

void ChangeTracker::AwaitTurn() {
  if (!is_tracking_) return;
  MutexLock lock(mutex_);
  const auto is_allowed = [this] {
    mutex_.AssertHeld();
    return !is_throttled_ || allowance_ >= 0;
  };
  if (is_allowed()) return;
  clock_.WaitUntil(may_write_, lock, clock_.Now() + kLongestThrottle, {}, is_allowed);
}

}  // namespace archivefs
