#include "pool/disks/retry_schedule.h"

#include <algorithm>
#include <utility>

namespace archivefs {
namespace {

constexpr Duration kWriteRetryDelay = 10s;
constexpr Duration kShortestSlowPause = 5s;
constexpr Duration kLongestSlowPause = 10min;
// A disk that has not been found slow for this long starts again with the shortest pause.
constexpr Duration kRelapseWindow = 1h;

}  // namespace

void RetrySchedule::NoteWriteFailure(DiskId disk) {
  const MutexLock lock(mutex_);
  entries_[disk].due = clock_.Now() + kWriteRetryDelay;
}

void RetrySchedule::NoteSlow(DiskId disk) {
  const Instant now = clock_.Now();
  const MutexLock lock(mutex_);
  Entry& entry = entries_[disk];
  if (now >= entry.last_slow + kRelapseWindow) entry.pause = {};
  entry.pause = std::clamp(2 * entry.pause, kShortestSlowPause, kLongestSlowPause);
  entry.last_slow = now;
  entry.due = now + entry.pause;
}

void RetrySchedule::NoteRecovered(DiskId disk) {
  const MutexLock lock(mutex_);
  if (const auto entry = entries_.find(disk); entry != entries_.end()) entry->second.due = kNever;
}

Instant RetrySchedule::DueAt(DiskId disk) const {
  const MutexLock lock(mutex_);
  const auto entry = entries_.find(disk);
  return entry == entries_.end() ? kNever : entry->second.due;
}

void RetrySchedule::MakeDue(DiskId disk) {
  const MutexLock lock(mutex_);
  entries_[disk].due = clock_.Now();
  entries_[disk].pause = {};
}

bool RetrySchedule::IsRelapsing(DiskId disk) const {
  const MutexLock lock(mutex_);
  const auto entry = entries_.find(disk);
  return entry != entries_.end() && entry->second.pause > Duration::zero();
}

bool RetrySchedule::TakeTurn(DiskId disk) {
  const MutexLock lock(mutex_);
  const auto entry = entries_.find(disk);
  if (entry == entries_.end() || entry->second.due > clock_.Now()) return false;
  if (std::exchange(entry->second.is_being_tried, true)) return false;
  entry->second.due = clock_.Now() + kWriteRetryDelay;
  return true;
}

void RetrySchedule::EndTurn(DiskId disk) {
  const MutexLock lock(mutex_);
  entries_[disk].is_being_tried = false;
}

}  // namespace archivefs
