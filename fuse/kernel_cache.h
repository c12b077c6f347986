#pragma once

#include <functional>

#include <future>
#include <string_view>
#include "base/bytes.h"
#include "base/clock.h"
#include "base/env.h"
#include "base/executor.h"
#include "base/ids.h"
#include "base/mutex.h"
#include "fuse/busy_pages.h"
#include "fuse/kill_watch.h"
#include "fuse/libfuse.h"

namespace archivefs {

// Tells the kernel to drop what it has cached. Nearly all changes come through the kernel, so this
// is seldom needed. Thread-safe.
class KernelCache {
 public:
  static constexpr Range kAllPages{0, INT64_MAX};

  KernelCache(fuse_session* session, KillWatch& kill_watch)
      : session_(session), kill_watch_(kill_watch) {}

  Status StartThreads() { return threads_.EnsureThread(); }

  // Each request that waits, and for which the kernel may have locked pages, must be marked here.
  BusyPages& busy_pages() { return busy_pages_; }

  // Never waits.
  void DropAttributes(InodeId id);

  // Drops all pages of a file but the busy ones. The kernel first writes back those that are dirty,
  // so a request thread must not call this.
  void DropIdlePages(InodeId id);

  // On another thread, drops the pages of a range, and then runs `done` unless Stop has been
  // called.
  void DropPagesSoon(InodeId id, Range range, std::function<void()> done);

  // Drops an entry, present or absent, with its directory's listing and attributes. That waits for
  // the directory's requests, so a request thread must not call this. Stop ends the wait.
  void DropEntry(InodeId parent, std::string_view name);

  // On another thread, has the kernel look up a path, and then runs `answer`.
  void LookUpThen(Path path, fuse_req_t request, std::function<void()> answer);

  // On another thread, has the kernel write back and drop the pages of a range, and then runs
  // `answer`. That waits for the reads and writes of those pages. After Stop, it fails `request`
  // with ENOTCONN and does not run `answer`.
  void DropPagesThen(InodeId id, Range range, fuse_req_t request, std::function<void()> answer);

  // DropPagesThen, for a whole file and a request that has changed nothing yet. If the caller is
  // killed meanwhile, it fails `request` at once and does not run `answer`.
  void DropAllPagesThen(InodeId id, fuse_req_t request, std::function<void()> answer);

  // DropPagesThen, for the bytes of a cached write that were refused. The kernel has put them into
  // its pages already, and would go on serving them to readers.
  void DropRefusedBytesThen(InodeId id, Range range, fuse_req_t request,
                            std::function<void()> answer);

  // Waits for answers that are running, but not for the kernel.
  void Stop();

 private:
  void DropPages(InodeId id, Range range);
  void Invalidate(InodeId id, Range range);
  std::future<void> Start(std::function<void()> task);
  bool IsStopped();
  void Answer(fuse_req_t request, const std::function<void()>& answer);
  static constexpr size_t kMaxDropThreads = 64;
  static constexpr size_t kMinDropThreads = 2;  // LookUpThen and DropRefusedBytesThen use two.

  fuse_session* const session_;
  KillWatch& kill_watch_;
  BusyPages busy_pages_;
  SharedMutex mutex_;  // Each running `answer` holds it shared.
  bool stopped_ GUARDED_BY(mutex_) = false;
  ThreadPool threads_{kMaxDropThreads, kMinDropThreads};
};

}  // namespace archivefs
