// A library for LD_PRELOAD that makes the calls on some directories hang or crawl.
//
// The variable STALL_FILE names a file, which is read before each call. Each of its lines is
//
//     KIND MILLISECONDS DIRECTORY
//
// KIND is `read`, `write`, `sync` or `all`, which covers lookups too. With 0 milliseconds a call
// hangs until its line has gone, and takes effect then. Each call that hangs appends a line with
// its process id and the directory to the file "$STALL_FILE.held". Replace the file by renaming
// another over it.
#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <cstdlib>
#include <optional>
#include <sstream>
#include <string>
#include <thread>

namespace {

using std::chrono::milliseconds;

struct Stall {
  milliseconds delay{};
  std::string directory;
};

// The library's own files are reached by raw system calls, which neither it nor a sanitizer sees.
std::string ReadStallFile() {
  const char* const path = std::getenv("STALL_FILE");
  const long fd = path == nullptr ? -1 : syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return "";
  std::array<char, 4096> text{};
  syscall(SYS_read, fd, text.data(), text.size() - 1);
  syscall(SYS_close, fd);
  return text.data();
}

// A sanitizer makes calls while it starts, and cannot yet run the code of the C++ library then.
bool is_loaded = false;
[[gnu::constructor]] void NoteLoaded() { is_loaded = true; }

void RecordHeldCall(const Stall& stall) {
  const std::string path = std::getenv("STALL_FILE") + std::string(".held");
  const std::string line = std::to_string(getpid()) + " " + stall.directory + "\n";
  const long fd =
      syscall(SYS_openat, AT_FDCWD, path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
  syscall(SYS_write, fd, line.data(), line.size());
  syscall(SYS_close, fd);
}

std::string PathOf(const char* path) { return path; }

std::string PathOf(int fd) {
  std::array<char, 4096> path{};
  const std::string link = "/proc/self/fd/" + std::to_string(fd);
  syscall(SYS_readlinkat, AT_FDCWD, link.c_str(), path.data(), path.size() - 1);
  return path.data();
}

std::string PathOf(const sockaddr* address) {
  if (address->sa_family != AF_UNIX) return "";
  return reinterpret_cast<const sockaddr_un*>(address)->sun_path;
}

template <typename Target>
std::optional<Stall> FindStall(const char* kind, Target target) {
  const std::string text = ReadStallFile();
  if (text.empty()) return std::nullopt;
  const std::string path = PathOf(target) + "/";
  std::istringstream lines(text);
  std::string stalled;
  std::string directory;
  for (int delay = 0; getline(lines >> stalled >> delay >> std::ws, directory);) {
    if ((stalled == kind || stalled == "all") && path.starts_with(directory + "/")) {
      return Stall{milliseconds(delay), directory};
    }
  }
  return std::nullopt;
}

template <typename Target>
void MeetStall(const char* kind, Target target) {
  if (!is_loaded) return;
  std::optional<Stall> stall = FindStall(kind, target);
  if (stall && stall->delay == milliseconds(0)) RecordHeldCall(*stall);
  for (; stall && stall->delay == milliseconds(0); stall = FindStall(kind, target)) {
    std::this_thread::sleep_for(milliseconds(20));
  }
  if (stall) std::this_thread::sleep_for(stall->delay);
}

}  // namespace

// Replaces the C library's function `name` with one that first waits out any stall of `kind` on
// `target`. The replacement has another name in C++, so it need not match the library's
// declaration.
#define STALL(kind, target, Return, name, parameters, arguments)                            \
  extern "C" Return stalled_##name parameters asm(#name);                                   \
  Return stalled_##name parameters {                                                        \
    MeetStall(kind, target);                                                                \
    const auto next = reinterpret_cast<decltype(&stalled_##name)>(dlsym(RTLD_NEXT, #name)); \
    return next arguments;                                                                  \
  }

// clang-format off
STALL("read", fd, ssize_t, pread64, (int fd, void* out, size_t size, off_t at), (fd, out, size, at))

STALL("write", fd, ssize_t, pwrite64, (int fd, const void* data, size_t size, off_t at),
      (fd, data, size, at))
STALL("write", fd, int, ftruncate64, (int fd, off_t size), (fd, size))
STALL("write", fd, int, posix_fallocate64, (int fd, off_t at, off_t size), (fd, at, size))
STALL("write", from, int, rename, (const char* from, const char* to), (from, to))
STALL("write", path, int, remove, (const char* path), (path))
STALL("write", path, int, mkdir, (const char* path, mode_t mode), (path, mode))
STALL("write", address, int, bind, (int fd, const sockaddr* address, socklen_t size),
      (fd, address, size))

STALL("sync", fd, int, fsync, (int fd), (fd))
STALL("sync", fd, int, fdatasync, (int fd), (fd))
STALL("sync", fd, int, sync_file_range, (int fd, off_t at, off_t size, unsigned flags),
      (fd, at, size, flags))

STALL("all", path, int, open64, (const char* path, int flags, mode_t mode), (path, flags, mode))
STALL("all", path, int, stat64, (const char* path, void* out), (path, out))
STALL("all", path, int, lstat64, (const char* path, void* out), (path, out))
STALL("all", path, int, statvfs64, (const char* path, void* out), (path, out))
STALL("all", path, DIR*, opendir, (const char* path), (path))
STALL("all", fd, int, fstat64, (int fd, void* out), (fd, out))
STALL("all", fd, int, flock, (int fd, int operation), (fd, operation))
STALL("all", fd, int, close, (int fd), (fd))
STALL("all", address, int, connect, (int fd, const sockaddr* address, socklen_t size),
      (fd, address, size))
// clang-format on

// The programs call this only with RWF_NOWAIT. Nothing of a stalled directory counts as cached.
extern "C" ssize_t stalled_preadv2(int fd, const iovec* parts, int count, off_t at,
                                   int flags) asm("preadv64v2");
ssize_t stalled_preadv2(int fd, const iovec* parts, int count, off_t at, int flags) {
  if (FindStall("read", fd)) {
    errno = EAGAIN;
    return -1;
  }
  const auto next = reinterpret_cast<decltype(&stalled_preadv2)>(dlsym(RTLD_NEXT, "preadv64v2"));
  return next(fd, parts, count, at, flags);
}
