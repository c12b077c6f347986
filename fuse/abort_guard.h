// A small process that aborts the FUSE connection if the daemon dies.
//
// The kernel normally does that when the daemon's descriptors are closed, which is when its last
// thread has ended. But a thread that is dropping a page from the kernel's cache may be waiting,
// beyond the reach of signals, for the answer to a request. Without the guard, that thread, the
// daemon and the programs that use the mount would all wait for ever.
#pragma once

#include <sys/types.h>

#include <memory>
#include <string_view>

#include "base/result.h"

namespace archivefs {

class AbortGuard {
 public:
  // The program acts as the guard when it is run by this name. The name does not contain the
  // daemon's, so that killing the daemon by name spares the guard.
  static constexpr std::string_view kProgramName = "afs-guard";

  // Guards the mount with the device number `device`. The guard acts when the calling thread ends,
  // so call this on the main thread.
  static Result<std::unique_ptr<AbortGuard>> Start(dev_t device);

  // The guard's main function. Returns its exit code.
  static Result<int> Run(int argc, char** argv);

  AbortGuard(const AbortGuard&) = delete;
  AbortGuard& operator=(const AbortGuard&) = delete;
  ~AbortGuard();  // Ends the guard, and leaves the connection as it is.

 private:
  explicit AbortGuard(pid_t pid) : pid_(pid) {}

  const pid_t pid_;
};

}  // namespace archivefs
