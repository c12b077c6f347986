// System calls for the tests of POSIX semantics. Each throws on failure, which ends the test.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/types.h>

#include <cerrno>
#include <string>
#include <string_view>
#include <vector>

#include <array>
#include "base/descriptor.h"
#include "base/env.h"

namespace archivefs {

// In front of a script, this lets it run a command as user and group 1000: as_user COMMAND...
inline const std::string kAsUser =
    "as_user() { setpriv --reuid=1000 --regid=1000 --clear-groups \"$@\"; }\n";

// In front of a script: `refused COMMAND...` fails if the command works.
inline const std::string kRefused = "refused() { if \"$@\"; then return 1; fi; }\n";

// For a call that returns a negative number on failure.
void MustSucceed(int64_t result, const char* file = __builtin_FILE(), int line = __builtin_LINE());
inline int ErrnoAfter(int64_t result) { return result < 0 ? errno : 0; }

Descriptor OpenPath(const Path& path, int flags, mode_t mode = 0644);
void WriteAt(const Descriptor& file, off_t offset, std::string_view data);
std::string ReadAt(const Descriptor& file, off_t offset, size_t size);
struct stat StatOf(const Path& path);
uint64_t FreeBytesOf(const Path& path);

// A shared, writable mapping of the start of a file.
class SharedMapping {
 public:
  SharedMapping(const Descriptor& file, size_t size);
  SharedMapping(const SharedMapping&) = delete;
  SharedMapping& operator=(const SharedMapping&) = delete;
  ~SharedMapping();

  void Store(size_t offset, std::string_view data);
  std::string Load(size_t offset, size_t size) const;
  void Sync() const;

 private:
  char* start_;
  size_t size_;
};

// A file handle, such as an NFS server gives to its clients.
class KernelHandle {
 public:
  explicit KernelHandle(const Path& path);

  // Invalid, with errno set, on failure.
  Descriptor Open(const Descriptor& mount);

 private:
  file_handle* get() { return reinterpret_cast<file_handle*>(bytes_.data()); }

  alignas(file_handle) std::array<char, sizeof(file_handle) + MAX_HANDLE_SZ> bytes_{};
};

}  // namespace archivefs
