#pragma once

#include <condition_variable>
#include <functional>
#include <stop_token>

#include "base/bytes.h"
#include "base/executor.h"
#include "base/mutex.h"
#include "base/result.h"
#include "fuse/libfuse.h"

namespace archivefs {

// Holds the writes that wait for room in the log on threads of their own, so that the request
// threads stay free. Thread-safe.
class BlockedWrites {
 public:
  using Attempt = std::function<Result<size_t>(Bytes data, const std::stop_token& stop)>;
  using Answer = std::function<void(const Result<size_t>&)>;

  // Runs `attempt` on a copy of `data`, and then `answer`, on another thread. An interrupt of the
  // request stops the attempt. If the waiting writes would exceed kMaxWaitingBytes, it runs both on
  // the calling thread.
  void Add(fuse_req_t request, Bytes data, Attempt attempt, Answer answer);

  // Stops all attempts, later ones too. They are answered with ENOTCONN.
  void RequestStop() { closing_.request_stop(); }

  void WaitUntilEmpty();

 private:
  static constexpr uint64_t kMaxWaitingBytes = 64 * kMiB;
  static constexpr size_t kMaxWaitingThreads = 256;

  Result<size_t> RunInterruptibly(fuse_req_t request, Bytes data, const Attempt& attempt);
  bool Reserve(uint64_t bytes);
  void Release(uint64_t bytes);

  std::stop_source closing_;
  Mutex mutex_;
  std::condition_variable emptied_;
  uint64_t bytes_ GUARDED_BY(mutex_) = 0;
  ThreadPool threads_{kMaxWaitingThreads};
};

}  // namespace archivefs
