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

// The list of long operations that are running. Thread-safe, and may be called under any lock.
class Activities {
 public:
  // Lists one operation, from its first report of progress until the Entry is destroyed.
  class Entry {
   public:
    Entry(Activities& owner, OpContext op);
    Entry(const Entry&) = delete;
    ~Entry();

    // The OpContext that the constructor was given, whose progress now also updates the list.
    const OpContext& op() const { return op_; }

   private:
    Activities& owner_;
    std::list<Activity>::iterator activity_;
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
