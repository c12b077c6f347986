#pragma once

#include <functional>

#include "base/bytes.h"
#include "base/executor.h"
#include "base/ids.h"
#include "base/mutex.h"
#include "fuse/libfuse.h"

namespace archivefs {

// Tells the kernel to drop what it has cached. All changes come through the kernel, so this is
// seldom needed. Thread-safe.
class KernelCache {
 public:
  static constexpr Range kAllPages{0, 0};

  explicit KernelCache(fuse_session* session) : session_(session) {}

  // Never waits.
  void DropAttributes(InodeId id);

  // Has the kernel write back the dirty pages of a range, and drop all of them. It waits for the
  // reads and writes of those pages, so a request thread must not call it.
  void DropPages(InodeId id, Range range);

  // Runs DropPages and then `answer` on another thread, so handlers may call it. After Stop, it
  // fails `request` with ENOTCONN and does not run `answer`.
  void DropPagesThen(InodeId id, Range range, fuse_req_t request, std::function<void()> answer);

  // DropPagesThen, for the bytes of a cached write that were refused. The kernel has put them into
  // its pages already, and would go on serving them to readers.
  void DropRefusedBytesThen(InodeId id, Range range, fuse_req_t request,
                            std::function<void()> answer);

  // Waits for answers that are running, but not for the kernel.
  void Stop();

 private:
  void Answer(fuse_req_t request, const std::function<void()>& answer);
  static constexpr size_t kMaxDropThreads = 64;

  fuse_session* const session_;
  SharedMutex mutex_;  // Each running `answer` holds it shared.
  bool stopped_ GUARDED_BY(mutex_) = false;
  ThreadPool threads_{kMaxDropThreads};
};

}  // namespace archivefs
