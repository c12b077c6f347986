// All that archivefs stores, the catalog included, goes through an Env, so that tests can replace
// the file system.
#pragma once

#include <boost/filesystem/path.hpp>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/bytes.h"
#include "base/result.h"

namespace archivefs {

using Path = boost::filesystem::path;

// Thread-safe. Closed by its destructor.
class File {
 public:
  virtual ~File() = default;

  // Returns the number of bytes read, which is short only at the end of the file.
  virtual Result<size_t> Read(uint64_t offset, MutableBytes out) = 0;
  // Reads all of `out` if that needs no wait for the device. If not, it returns false, and may have
  // changed `out`.
  virtual bool ReadIfCached(uint64_t /*offset*/, MutableBytes /*out*/) { return false; }

  // On failure any part of `data` may have been written.
  virtual Status Write(uint64_t offset, Bytes data) = 0;

  // Writes the parts in order. A mirrored file hands them to its threads in one step.
  struct Part {
    uint64_t offset = 0;
    Bytes data;
  };
  virtual Status WriteParts(std::span<const Part> parts);

  // Makes the contents and size durable. A new file's name needs Env::SyncDirectory as well.
  virtual Status Sync() = 0;

  virtual Result<uint64_t> Size() = 0;
  virtual Status Truncate(uint64_t size) = 0;

  // Grows the file to `size` with disk space set aside for all of it. ZFS only checks that there is
  // room, and leaves the file sparse.
  virtual Status Allocate(uint64_t size) = 0;

  enum class Hint {
    kWillRead,   // Start reading the range into the page cache.
    kWriteBack,  // Start writing the range out.
    kDone,       // Drop the range from the page cache, as far as it is clean.
  };
  // A length of 0 means up to the end of the file.
  virtual void Advise(Hint /*hint*/, Range /*range*/) {}

  // Waits for what kWriteBack has started in the range. This makes nothing durable. An error that
  // it reports is not reported again by Sync.
  virtual Status AwaitWriteBack(Range /*range*/) { return {}; }

  // A mirrored file has several copies, and Read uses any one. A reader that finds a wrong checksum
  // tries each of them.
  virtual size_t copies() const { return 1; }
  virtual Result<size_t> ReadCopy(size_t /*copy*/, uint64_t offset, MutableBytes out) {
    return Read(offset, out);
  }

  // Read, except that a short read is kCorrupt.
  Status ReadExactly(uint64_t offset, MutableBytes out);
};

enum class OpenMode {
  kRead,
  kReadWrite,  // The file must exist.
  kCreate,     // Read and write; makes the file if it is absent, and keeps it if not.
  kReplace,    // Read and write; the file starts empty.
};

struct Ownership {
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t permissions = 0600;
};

struct FileInfo {
  bool is_directory = false;
  uint64_t size = 0;
  uint64_t allocated = 0;  // Bytes of disk space; less than `size` for a sparse file.
  Ownership ownership;
  // For a mirrored file, `allocated` is that of the largest copy, and this of the smallest.
  std::optional<uint64_t> least_allocated;
};

// The count of free inodes of a file system that has no fixed number of them, such as btrfs.
inline constexpr uint64_t kUnlimitedInodes = uint64_t{1} << 32;

struct SpaceInfo {
  uint64_t total = 0;
  uint64_t available = 0;
  uint64_t device = 0;  // Equal for two paths on one file system, until the next boot.
  uint64_t free_inodes = kUnlimitedInodes;  // Never more than kUnlimitedInodes.
};

// Held until it is destroyed or the process ends.
class FileLock {
 public:
  virtual ~FileLock() = default;
};

// Thread-safe. What it makes is for the owner only (0600, 0700). An absent path is kNotFound, and a
// full disk kNoSpace. Any call on a path of a sleeping disk may wake that disk.
class Env {
 public:
  static Env& Posix();

  virtual ~Env() = default;

  virtual Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) = 0;
  virtual Status Remove(const Path& path) = 0;  // A file or an empty directory.
  virtual Status Rename(const Path& from, const Path& to) = 0;

  // Succeeds if it is there already. Never makes parents, because a missing parent may mean that a
  // disk is not mounted.
  virtual Status MakeDirectory(const Path& path) = 0;

  // Makes the directory's entries durable: those made, renamed and removed.
  virtual Status SyncDirectory(const Path& path) = 0;

  // The names in a directory, sorted.
  virtual Result<std::vector<std::string>> List(const Path& path) = 0;

  virtual Result<FileInfo> Stat(const Path& path) = 0;
  virtual Result<SpaceInfo> Space(const Path& path) = 0;

  // Makes the file if needed and locks it. kBusy if somebody else holds it.
  virtual Result<std::unique_ptr<FileLock>> Lock(const Path& path) = 0;

  // These two are for files that belong to the user, such as the configuration. The defaults suit
  // an Env that has no symbolic links and no owners.
  virtual Result<Path> ResolveLinks(const Path& path) { return path; }
  virtual Status SetOwnership(const Path& /*path*/, const Ownership& /*ownership*/) { return {}; }
};

// A whole small file. kInvalid if it has more than `limit` bytes.
Result<std::string> ReadFile(Env& env, const Path& path, uint64_t limit);

// Replaces a small file, durably. After a crash it has the old contents or the new.
Status ReplaceFile(Env& env, const Path& path, std::string_view contents);

// Remove, except that an absent file is fine.
Status RemoveIfPresent(Env& env, const Path& path);

}  // namespace archivefs
