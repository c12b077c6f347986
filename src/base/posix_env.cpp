#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <sys/uio.h>
#include <algorithm>
#include <boost/filesystem/directory.hpp>
#include <boost/filesystem/operations.hpp>
#include <cerrno>
#include <cstdio>

#include "base/descriptor.h"
#include "base/env.h"

namespace archivefs {
namespace {

// The outcome of a system call that returns -1 on failure.
Status Outcome(int result, const char* action, const Path& path) {
  if (result >= 0) return {};
  const int posix = errno;
  return SystemError(fmt::format("cannot {} {}", action, path.string()), posix);
}

Result<Descriptor> OpenDescriptor(const Path& path, int flags) {
  // O_NONBLOCK does nothing to a regular file, and keeps a stray FIFO from blocking the open.
  Descriptor fd(open(path.c_str(), flags | O_CLOEXEC | O_NONBLOCK, 0600));
  TRY(Outcome(fd.get(), "open", path));
  return fd;
}

class PosixFile final : public File {
 public:
  PosixFile(Descriptor fd, Path path) : fd_(std::move(fd)), path_(std::move(path)) {}

  Result<size_t> Read(uint64_t offset, MutableBytes out) override {
    size_t done = 0;
    while (done < out.size()) {
      const ssize_t got =
          pread(fd_.get(), &out[done], out.size() - done, static_cast<off_t>(offset + done));
      if (got == 0) break;
      if (got > 0) done += static_cast<size_t>(got);
      if (got < 0 && errno != EINTR) TRY(Outcome(-1, "read", path_));
    }
    return done;
  }

  bool ReadIfCached(uint64_t offset, MutableBytes out) override {
    const iovec part{out.data(), out.size()};
    return preadv2(fd_.get(), &part, 1, static_cast<off_t>(offset), RWF_NOWAIT) ==
           static_cast<ssize_t>(out.size());
  }

  Status Write(uint64_t offset, Bytes data) override {
    for (size_t done = 0; done < data.size();) {
      const ssize_t put =
          pwrite(fd_.get(), &data[done], data.size() - done, static_cast<off_t>(offset + done));
      if (put > 0) done += static_cast<size_t>(put);
      if (put < 0 && errno != EINTR) return Outcome(-1, "write", path_);
    }
    return {};
  }

  Status Sync() override { return Outcome(fdatasync(fd_.get()), "sync", path_); }

  Result<uint64_t> Size() override {
    struct stat info {};
    TRY(Outcome(fstat(fd_.get(), &info), "examine", path_));
    return static_cast<uint64_t>(info.st_size);
  }

  Status Truncate(uint64_t size) override {
    return Outcome(ftruncate(fd_.get(), static_cast<off_t>(size)), "truncate", path_);
  }

  Status Allocate(uint64_t size) override {
    if (size == 0) return {};  // posix_fallocate refuses a size of 0.
    errno = posix_fallocate(fd_.get(), 0, static_cast<off_t>(size));
    return Outcome(errno == 0 ? 0 : -1, "allocate", path_);
  }

  void Advise(Hint hint, Range range) override {
    const auto offset = static_cast<off_t>(range.offset);
    const auto length = static_cast<off_t>(range.length);
    if (hint == Hint::kWriteBack) {
      sync_file_range(fd_.get(), offset, length, SYNC_FILE_RANGE_WRITE);
    } else if (hint == Hint::kDone) {
      posix_fadvise(fd_.get(), offset, length, POSIX_FADV_DONTNEED);
    } else {
      // Linux cuts a hint down to the device's read-ahead size, which may be this small.
      constexpr off_t kPiece = 128 * kKiB;
      off_t done = 0;
      do {
        posix_fadvise(fd_.get(), offset + done, std::min(kPiece, length - done),
                      POSIX_FADV_WILLNEED);
      } while ((done += kPiece) < length);
    }
  }

  Status AwaitWriteBack(Range range) override {
    const int result =
        sync_file_range(fd_.get(), static_cast<off_t>(range.offset),
                        static_cast<off_t>(range.length), SYNC_FILE_RANGE_WAIT_BEFORE);
    if (result != 0 && errno == ENOSYS) return {};
    return Outcome(result, "write", path_);
  }

 private:
  const Descriptor fd_;
  const Path path_;
};

class PosixLock final : public FileLock {
 public:
  explicit PosixLock(Descriptor fd) : fd_(std::move(fd)) {}

 private:
  const Descriptor fd_;
};

class PosixEnv final : public Env {
 public:
  Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) override {
    int flags = mode == OpenMode::kRead ? O_RDONLY : O_RDWR;
    if (mode == OpenMode::kCreate) flags |= O_CREAT;
    if (mode == OpenMode::kReplace) flags |= O_CREAT | O_TRUNC;
    // Reading must not dirty an inode on a disk that is about to sleep. Only a file's owner may use
    // O_NOATIME.
    Result<Descriptor> fd = OpenDescriptor(path, flags | O_NOATIME);
    if (!fd && fd.error().posix == EPERM) fd = OpenDescriptor(path, flags);
    return std::make_unique<PosixFile>(TRY(std::move(fd)), path);
  }

  Status Remove(const Path& path) override {
    return Outcome(std::remove(path.c_str()), "remove", path);
  }

  Status Rename(const Path& from, const Path& to) override {
    return Outcome(std::rename(from.c_str(), to.c_str()), "rename", from);
  }

  Status MakeDirectory(const Path& path) override {
    const int result = mkdir(path.c_str(), 0700);
    if (result == 0 || errno != EEXIST) return Outcome(result, "make", path);
    if (!TRY(Stat(path)).is_directory) return SystemError("cannot make " + path.string(), ENOTDIR);
    return {};
  }

  Status SyncDirectory(const Path& path) override {
    const Descriptor fd = TRY(OpenDescriptor(path, O_RDONLY | O_DIRECTORY));
    return Outcome(fsync(fd.get()), "sync", path);
  }

  Result<std::vector<std::string>> List(const Path& path) override {
    std::vector<std::string> names;
    boost::system::error_code error;
    boost::filesystem::directory_iterator entry(path, error);
    for (; !error && entry != boost::filesystem::directory_iterator(); entry.increment(error)) {
      names.push_back(entry->path().filename().string());
    }
    if (error) return SystemError("cannot list " + path.string(), error.value());
    std::sort(names.begin(), names.end());
    return names;
  }

  Result<FileInfo> Stat(const Path& path) override {
    struct stat info {};
    TRY(Outcome(stat(path.c_str(), &info), "examine", path));
    return FileInfo{.is_directory = S_ISDIR(info.st_mode),
                    .size = static_cast<uint64_t>(info.st_size),
                    .allocated = static_cast<uint64_t>(info.st_blocks) * 512,
                    .ownership = {info.st_uid, info.st_gid, info.st_mode & ACCESSPERMS}};
  }

  Result<SpaceInfo> Space(const Path& path) override {
    struct stat info {};
    struct statvfs space {};
    TRY(Outcome(stat(path.c_str(), &info), "examine", path));
    TRY(Outcome(statvfs(path.c_str(), &space), "examine", path));
    return SpaceInfo{.total = space.f_blocks * space.f_frsize,
                     .available = space.f_bavail * space.f_frsize,
                     .device = info.st_dev,
                     .free_inodes = space.f_files == 0
                                        ? kUnlimitedInodes
                                        : std::min<uint64_t>(space.f_favail, kUnlimitedInodes)};
  }

  Result<std::unique_ptr<FileLock>> Lock(const Path& path) override {
    Descriptor fd = TRY(OpenDescriptor(path, O_RDWR | O_CREAT));
    const int result = flock(fd.get(), LOCK_EX | LOCK_NB);
    if (result != 0 && errno == EWOULDBLOCK) {
      return Fail(Code::kBusy, "another process holds {}", path.string());
    }
    TRY(Outcome(result, "lock", path));
    return std::make_unique<PosixLock>(std::move(fd));
  }

  Result<Path> ResolveLinks(const Path& path) override {
    boost::system::error_code error;
    Path target = boost::filesystem::canonical(path, error);
    if (error) return SystemError("cannot find " + path.string(), error.value());
    return target;
  }

  Status SetOwnership(const Path& path, const Ownership& ownership) override {
    TRY(Outcome(chown(path.c_str(), ownership.uid, ownership.gid), "set the owner of", path));
    return Outcome(chmod(path.c_str(), ownership.permissions), "set the mode of", path);
  }
};

}  // namespace

Env& Env::Posix() {
  static Env* const kEnv = new PosixEnv;
  return *kEnv;
}

}  // namespace archivefs
