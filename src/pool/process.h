// Who is behind a request. FUSE names the calling thread, and people know its process.
#pragma once

#include <cstdint>
#include <span>
#include <string>

namespace archivefs {

struct ProcessIdentity {
  uint32_t pid = 0;
  std::string program;  // The kernel's name for it: 15 bytes at most. Empty if it cannot be seen.
};

// A thread that is gone, or hidden from us, stands for itself. Safe while it waits in a page fault.
ProcessIdentity ProcessOfThread(uint32_t thread);

// False only if it is known to have ended.
bool MayBeRunning(uint32_t thread);

// Whether `program` is what the kernel would call one of `programs`, which are names or paths.
bool IsAmongPrograms(const std::string& program, std::span<const std::string> programs);

}  // namespace archivefs
