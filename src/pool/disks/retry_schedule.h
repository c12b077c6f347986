#pragma once

#include <map>

#include "base/clock.h"
#include "base/ids.h"
#include "base/mutex.h"

namespace archivefs {

// When each unwritable, slow or hung disk may next be tried with a test write. Thread-safe.
class RetrySchedule {
 public:
  explicit RetrySchedule(Clock& clock) : clock_(clock) {}

  void NoteWriteFailure(DiskId disk);
  // Each try of a slow disk can hold up a reader, so the pause grows while the disk relapses.
  void NoteSlow(DiskId disk);
  void NoteRecovered(DiskId disk);

  // kNever for a disk that is not waiting for a try.
  Instant DueAt(DiskId disk) const;
  // Also forgets the relapses.
  void MakeDue(DiskId disk);
  bool IsRelapsing(DiskId disk) const;
  // Returns whether a try is due. If so, it puts the next one off, and gives no other turn until
  // EndTurn, because two test writes at once could damage the label.
  bool TakeTurn(DiskId disk);
  void EndTurn(DiskId disk);

 private:
  struct Entry {
    Instant due = kNever;
    Duration pause{};
    Instant last_slow{};
    bool is_being_tried = false;
  };

  Clock& clock_;
  mutable Mutex mutex_;
  std::map<DiskId, Entry> entries_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
