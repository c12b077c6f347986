#pragma once

#include <condition_variable>
#include <cstdint>
#include <map>
#include <memory>
#include <utility>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/mutex.h"
#include "base/range_set.h"

namespace archivefs {

// The pages that the kernel may be keeping locked for requests that wait in the daemon. A thread
// that asks the kernel to drop such a page waits too, and cannot be killed. Thread-safe.
class BusyPages {
 public:
  // The pages stay busy until this is destroyed.
  using Mark = std::shared_ptr<void>;

  // Marks the pages that hold any part of `range`.
  [[nodiscard]] Mark Add(InodeId file, Range range);

  RangeSet Of(InodeId file);

  // Waits for the end of the marks that overlap `range` now. It does not wait for later marks,
  // which a reader could go on adding for ever.
  void Await(InodeId file, Range range);

 private:
  using Key = std::pair<InodeId, uint64_t>;  // The file, and the number of the mark.

  Mutex mutex_;
  std::condition_variable mark_ended_;
  std::map<Key, Range> marks_ GUARDED_BY(mutex_);
  uint64_t next_number_ GUARDED_BY(mutex_) = 0;
};

}  // namespace archivefs
