// The long work that is running now, for `status`.
#pragma once

#include <list>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/mutex.h"
#include "pool/runtime/op_context.h"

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
    Entry(Activities& all, OpContext op);
    Entry(const Entry&) = delete;
    ~Entry();

    // The task that was given, which now reports here as well.
    const OpContext& op() const { return op_; }

   private:
    Activities& all_;
    std::list<Activity>::iterator place_;
    OpContext op_;
  };

  explicit Activities(Clock& clock) : clock_(clock) {}

  std::vector<Activity> Running() const;

 private:
  Clock& clock_;
  mutable Mutex mutex_;
  std::list<Activity> running_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
