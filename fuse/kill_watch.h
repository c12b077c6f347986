// Ends a request that waits once its caller is being killed, and for no other signal.
//
// The kernel interrupts a request for any signal, and does so only once. An answer of EINTR would
// reach the program even under SA_RESTART, and programs do not expect that from a regular file. So
// after an interrupt the daemon keeps looking at the caller's pending signals, until one is fatal
// or the request has been answered.
#pragma once

#include <sys/types.h>

#include <functional>
#include <map>

#include "base/background_task.h"
#include "base/mutex.h"
#include "fuse/libfuse.h"

namespace archivefs {

class KillableRequest;

// The thread that looks at the callers of the interrupted requests. Thread-safe.
class KillWatch {
 public:
  KillWatch();

  Status StartThread() { return task_.StartThread(); }

  // On return, no `on_kill` is running or will run.
  void Stop() { task_.Join(); }

 private:
  friend class KillableRequest;

  struct Interrupted {
    pid_t thread = 0;
    std::function<void()> on_kill;
  };

  void Add(const KillableRequest* request, Interrupted interrupted);
  void Remove(const KillableRequest* request);
  Instant EndKilledRequests();

  Mutex mutex_;
  std::map<const KillableRequest*, Interrupted> interrupted_ GUARDED_BY(mutex_);
  BackgroundTask task_;
};

// A request that may be answered from several threads. Thread-safe.
class KillableRequest {
 public:
  KillableRequest(KillWatch& watch, fuse_req_t request) : watch_(watch), request_(request) {}

  // Has the watch's thread call `on_kill` once the caller is being killed. That call may be
  // repeated, and may come after this object has gone. Does nothing after Claim.
  void OnKill(std::function<void()> on_kill);

  // Must be called before the request is answered. Returns true for the first call only.
  bool Claim();

 private:
  static void OnInterrupt(fuse_req_t request, void* raw);

  KillWatch& watch_;
  fuse_req_t request_;
  Mutex mutex_;
  bool claimed_ GUARDED_BY(mutex_) = false;
  // Changes under mutex_, and only while OnInterrupt is not registered.
  std::function<void()> on_kill_;
};

}  // namespace archivefs
