// Failures are values. Bugs are assertions (base/check.h).
#pragma once

#include <fmt/core.h>

#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <type_traits>
#include <utility>

namespace archivefs {

enum class Code {
  kPosix,        // A file operation that POSIX says must fail. Carries the errno for the caller.
  kNotFound,     // Something that archivefs stored is absent.
  kCorrupt,      // Something that archivefs stored is there, and wrong.
  kIo,           // The system or a device reported an error.
  kNoSpace,      // A disk, the cache or the pool is full.
  kInvalid,      // Wrong usage or configuration.
  kTooNew,       // Written by a later version of archivefs.
  kUnavailable,  // Not possible in the pool's present state.
  kBusy,         // Another process has the pool or its lock, or the daemon cannot serve yet.
  kTimedOut,
  kCancelled,

  // Each of these drives one kind of retry.
  kLogFull,        // The write log has no room. Wait for destaging.
  kCacheMiss,      // The read cache lacks the bytes. Read them from the data disks.
  kBlobMoved,      // The blob was freed or rewritten after the caller looked it up. Look again.
  kSourceChanged,  // A blob that was being repacked was freed or found damaged. Plan again.
  kNeedMoreDisks,  // The disks that happened to spin are too few. Wake the whole group.
  kGroupAsleep,    // The work may not wake its group. Try when the group is next awake.
  kDeviceInUse,    // Something else is using the disk. Try to stop it later.
  kQueueFull,      // Too many jobs are waiting for disks. Submit the job later.
};

struct Error {
  Code code = Code::kIo;
  std::string message;  // For people: the cause and, where there is one, the cure.
  int posix = 0;        // The errno behind it, or 0.
};

template <typename T>
class [[nodiscard]] Result : public tl::expected<T, Error> {
 public:
  using tl::expected<T, Error>::expected;

  bool Is(Code code) const { return !this->has_value() && this->error().code == code; }
};

using Status = Result<void>;
using Failure = tl::unexpected<Error>;

template <typename... Args>
Failure Fail(Code code, fmt::format_string<Args...> format, Args&&... args) {
  return Failure(Error{code, fmt::format(format, std::forward<Args>(args)...)});
}

inline Failure Fail(Error error) { return Failure(std::move(error)); }

// The same error, with "context: " in front of its message.
Failure Fail(std::string_view context, Error error);

// A failure of a system call that archivefs made: kNotFound, kNoSpace or kIo, going by `posix`.
Failure SystemError(std::string_view context, int posix);

// An answer that the user of the file system is meant to get, such as ENOENT for an unknown name.
Failure Refuse(int posix);

// What the user of the file system sees. A missing shard is EIO here, never ENOENT.
int ToErrno(const Error& error);

namespace internal {
template <typename T>
T Unwrap(Result<T>&& result) {
  if constexpr (!std::is_void_v<T>) return std::move(*result);
}
}  // namespace internal

}  // namespace archivefs

// Yields the value of a Result, or returns its error from the enclosing function.
#define TRY(...)                                                                 \
  ({                                                                             \
    auto try_result = (__VA_ARGS__);                                             \
    if (!try_result) return ::archivefs::Failure(std::move(try_result.error())); \
    ::archivefs::internal::Unwrap(std::move(try_result));                        \
  })
