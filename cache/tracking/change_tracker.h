#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <map>

#include "base/clock.h"
#include "base/env.h"
#include "base/mutex.h"
#include "base/range_set.h"

namespace archivefs {

// What must be copied again to bring a copy of a file up to date, besides its size.
struct FileChanges {
  RangeSet written;
  // Nothing from this offset on can be kept. It is 0 for a file that was replaced or removed.
  uint64_t cut_at = UINT64_MAX;
};

// Records which parts of which files change while a cache directory is being filled, and slows the
// writers down if the copying cannot catch up with them. Thread-safe.
//
// A change is noted after it was made, whether or not it succeeded. So a copy that is read after
// Take either has a change, or gets it from the next Take.
class ChangeTracker {
 public:
  using Changes = std::map<Path, FileChanges>;

  explicit ChangeTracker(Clock& clock) : clock_(clock) {}

  // Notes are ignored except between these two calls.
  void Start();
  void Stop();
  bool is_tracking() const { return is_tracking_; }

  // An empty range notes only that the file may have been made, or may have grown.
  void NoteWrite(const Path& path, Range range);
  void NoteCut(const Path& path, uint64_t offset);

  Changes Take();
  struct Backlog {
    size_t files = 0;
    uint64_t bytes = 0;
  };
  Backlog backlog() const;

  // While the throttle is on, writers together may write half as much as is copied.
  void SetThrottle(bool on);
  void NoteCopied(uint64_t bytes);
  // Waits, for a fraction of a second at most, until the throttle allows a write.
  void AwaitTurn();

 private:
  Clock& clock_;
  std::atomic<bool> is_tracking_ = false;
  mutable Mutex mutex_;
  std::condition_variable_any may_write_;
  Changes changes_ GUARDED_BY(mutex_);
  bool is_throttled_ GUARDED_BY(mutex_) = false;
  int64_t allowance_ GUARDED_BY(mutex_) = 0;  // The bytes that writers may still write.
};

}  // namespace archivefs
