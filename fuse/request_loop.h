#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <thread>
#include <vector>

#include "base/mutex.h"
#include "base/result.h"
#include "fuse/event.h"
#include "fuse/libfuse.h"

namespace archivefs {

// The threads that read requests from the kernel and run their handlers.
//
// Waking a thread costs more than most requests do. So one thread at a time is the *listener*: it
// reads a request, handles it, and listens again, polling briefly before it sleeps. One more thread
// is the *standby*, and becomes the listener if a handler is slow. While no requests come, all
// threads sleep.
class RequestLoop {
 public:
  // Raises `ended` when the kernel closes the connection.
  RequestLoop(fuse_session* session, const Event& ended);
  ~RequestLoop() { Stop(); }

  // Starts the first thread. If the system refuses more later, the requests share those that exist.
  Status Start();

  // Takes no more requests, and waits for the running handlers.
  void Stop();

 private:
  Status AddThread() REQUIRES(mutex_);
  void Work();
  bool BecomeListener();
  void StopListening(bool call_for_help);
  bool Receive(fuse_buf& buffer);
  void SleepUntilRequest();
  bool HasBacklog() const;

  fuse_session* const session_;
  const int device_;
  const Event& ended_;
  const Event stop_;
  std::atomic<bool> stopping_ = false;

  Mutex mutex_;
  std::condition_variable standby_needed_;
  std::condition_variable listener_needed_;
  bool has_listener_ GUARDED_BY(mutex_) = false;
  bool listener_sleeps_ GUARDED_BY(mutex_) = false;
  bool standby_sleeps_ GUARDED_BY(mutex_) = false;
  // The last request was a read or a write, and more requests are waiting.
  bool wants_help_ GUARDED_BY(mutex_) = false;
  uint64_t requests_ GUARDED_BY(mutex_) = 0;
  // How many requests in a row the listener had to sleep for. Only the listener uses this.
  unsigned poll_misses_ = 0;
  bool has_standby_ GUARDED_BY(mutex_) = false;
  size_t free_threads_ GUARDED_BY(mutex_) = 0;  // Neither listening nor in a handler.
  std::vector<std::jthread> threads_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
