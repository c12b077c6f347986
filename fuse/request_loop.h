// The threads that read requests from the kernel and run their handlers.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <thread>
#include <vector>

#include "fuse/event.h"
#include "fuse/libfuse.h"

namespace archivefs {

// Waking a thread costs more than most requests do. So one thread at a time listens, handles what
// it reads, and listens again, polling briefly before it sleeps. Another stands by, and takes over
// from one whose handler is slow. While no requests come, all of them sleep.
class RequestLoop {
 public:
  // Raises `ended` when the kernel closes the connection.
  RequestLoop(fuse_session* session, const Event& ended);
  ~RequestLoop() { Stop(); }

  // Takes no more requests. Handlers that are running go on.
  void RequestStop();

  // RequestStop, and waits for those handlers.
  void Stop();

 private:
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

  std::mutex mutex_;
  std::condition_variable standby_needed_;
  std::condition_variable listener_needed_;
  bool has_listener_ = false;
  bool listener_sleeps_ = false;
  bool standby_sleeps_ = false;
  bool wants_help_ = false;  // The last request carries data, and others are waiting.
  uint64_t requests_ = 0;
  unsigned misses_ = 0;  // Sleeps since a request was last found without one. The listener's alone.
  bool has_standby_ = false;
  size_t free_threads_ = 0;  // Neither listening nor in a handler.
  std::vector<std::thread> threads_;
};

}  // namespace archivefs
