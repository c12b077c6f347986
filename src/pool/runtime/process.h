// Finds the process behind a request. FUSE gives only the id of the calling thread, but wake-ups
// are reported by process and program.
#pragma once

#include <cstdint>
#include <span>
#include <string>

namespace archivefs {

struct ProcessIdentity {
  uint32_t pid = 0;
  std::string program;  // The kernel's name for it: 15 bytes at most. Empty if it cannot be seen.
};

// Looks up the system's processes. Thread-safe.
class ProcessTable {
 public:
  static ProcessTable& System();

  virtual ~ProcessTable() = default;

  // If the thread has ended, or is hidden from the daemon, its id is returned as the pid. This is
  // safe to call while the thread waits in a page fault on the mount.
  virtual ProcessIdentity ProcessOfThread(uint32_t thread) = 0;

  // False only if the thread is known to have ended.
  virtual bool MayBeRunning(uint32_t thread) = 0;
};

// Whether `program` is what the kernel would call one of `programs`, which are names or paths.
bool IsAmongPrograms(const std::string& program, std::span<const std::string> programs);

}  // namespace archivefs
