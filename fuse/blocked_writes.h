#pragma once

#include <condition_variable>
#include <functional>
#include <map>
#include <memory>
#include <stop_token>

#include "base/background_task.h"
#include "base/bytes.h"
#include "base/executor.h"
#include "base/mutex.h"
#include "base/result.h"
#include "fuse/kill_watch.h"
#include "fuse/libfuse.h"

namespace archivefs {

// The queue of the writes that wait for room in the log. One thread makes them, in order of
// arrival. Thread-safe.
//
// The queue has no limit of its own, because the kernel cannot be asked to hold back writes while
// it goes on sending other requests. The kernel bounds it: each writing thread has one request at a
// time, of 1 MiB at most, and write-back is limited to the mount's share of the dirty pages.
class BlockedWrites {
 public:
  // Waits for room, and writes `data`. The write has been in the queue since `since`.
  using Attempt =
      std::function<Result<size_t>(Bytes data, Instant since, const std::stop_token& stop)>;
  using Answer = std::function<void(const Result<size_t>&)>;

  explicit BlockedWrites(KillWatch& kill_watch);

  Status StartThreads();

  // Queues a copy of `data`, and never waits. `answer` is called once: with the result of
  // `attempt`, or with an error if the writer is killed or the queue is stopped.
  void Add(fuse_req_t request, Bytes data, Attempt attempt, Answer answer);

  // The total size of the writes in the queue.
  uint64_t bytes();

  // Fails all writes with ENOTCONN, and waits until they are answered. No call of Add may run at
  // the same time, or follow.
  void Stop();

 private:
  struct Write;

  // An answer may wait for a commit, and answers that wait together share one.
  static constexpr size_t kMaxAnswerThreads = 16;

  Instant MakeWrites(const std::stop_token& closing);
  std::shared_ptr<Write> TakeFirst();
  void Cancel(uint64_t number);
  void Finish(const std::shared_ptr<Write>& write, const Result<size_t>& result);

  KillWatch& kill_watch_;
  Mutex mutex_;
  std::condition_variable all_answered_;
  // By number of arrival. The write that is being attempted has left this.
  std::map<uint64_t, std::shared_ptr<Write>> queue_ GUARDED_BY(mutex_);
  uint64_t next_number_ GUARDED_BY(mutex_) = 0;
  uint64_t bytes_ GUARDED_BY(mutex_) = 0;
  size_t unanswered_ GUARDED_BY(mutex_) = 0;
  ThreadPool answer_threads_{kMaxAnswerThreads};
  BackgroundTask task_;
};

}  // namespace archivefs
