// The long work that is running now, for `status`.
#pragma once

#include <list>
#include <mutex>
#include <string>
#include <vector>

#include "base/clock.h"
#include "pool/task.h"

namespace archivefs {

struct Activity {
  std::string reason;  // "scrub", "flush_after", ...
  std::string step;
  uint64_t done_bytes = 0;
  uint64_t total_bytes = 0;
  Instant step_began;
};

// Thread-safe, and callable under any lock.
class Activities {
 public:
  // Is listed while it lives, from its first report of progress.
  class Entry {
   public:
    Entry(Activities& all, Task task);
    Entry(const Entry&) = delete;
    ~Entry();

    // The task that was given, which now reports here as well.
    const Task& task() const { return task_; }

   private:
    Activities& all_;
    std::list<Activity>::iterator place_;
    Task task_;
  };

  explicit Activities(Clock& clock) : clock_(clock) {}

  std::vector<Activity> Running() const;

 private:
  Clock& clock_;
  mutable std::mutex mutex_;
  std::list<Activity> running_;
};

}  // namespace archivefs
