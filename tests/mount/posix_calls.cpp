#include "posix_calls.h"

#include <sys/mman.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cstring>
#include <stdexcept>
#include <system_error>

namespace archivefs {

void MustSucceed(int64_t result, const char* file, int line) {
  if (result >= 0) return;
  const int error = errno;
  throw std::system_error(error, std::generic_category(), fmt::format("{}:{}", file, line));
}

Descriptor OpenPath(const Path& path, int flags, mode_t mode) {
  Descriptor file(open(path.c_str(), flags | O_CLOEXEC, mode));
  if (!file.valid()) throw std::system_error(errno, std::generic_category(), path.string());
  return file;
}

void WriteAt(const Descriptor& file, off_t offset, std::string_view data) {
  const ssize_t written = pwrite(file.get(), data.data(), data.size(), offset);
  MustSucceed(written);
  if (static_cast<size_t>(written) != data.size()) throw std::runtime_error("a write was short");
}

std::string ReadAt(const Descriptor& file, off_t offset, size_t size) {
  std::string data(size, '\0');
  const ssize_t got = pread(file.get(), data.data(), size, offset);
  MustSucceed(got);
  data.resize(static_cast<size_t>(got));
  return data;
}

struct stat StatOf(const Path& path) {
  struct stat attributes {};
  MustSucceed(lstat(path.c_str(), &attributes));
  return attributes;
}

uint64_t FreeBytesOf(const Path& path) {
  struct statvfs space {};
  MustSucceed(statvfs(path.c_str(), &space));
  return space.f_bavail * space.f_frsize;
}

SharedMapping::SharedMapping(const Descriptor& file, size_t size)
    : start_(static_cast<char*>(
          mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0))),
      size_(size) {
  MustSucceed(start_ == MAP_FAILED ? -1 : 0);
  // A child that the test starts would write the pages back as it lets go of its copy.
  MustSucceed(madvise(start_, size, MADV_DONTFORK));
}

SharedMapping::~SharedMapping() { munmap(start_, size_); }

void SharedMapping::Store(size_t offset, std::string_view data) {
  std::memcpy(start_ + offset, data.data(), data.size());
}

std::string SharedMapping::Load(size_t offset, size_t size) const {
  return {start_ + offset, size};
}

void SharedMapping::Sync() const { MustSucceed(msync(start_, size_, MS_SYNC)); }

KernelHandle::KernelHandle(const Path& path) {
  int mount_id = 0;
  get()->handle_bytes = MAX_HANDLE_SZ;
  MustSucceed(name_to_handle_at(AT_FDCWD, path.c_str(), get(), &mount_id, 0));
}

Descriptor KernelHandle::Open(const Descriptor& mount) {
  return Descriptor(open_by_handle_at(mount.get(), get(), O_RDONLY | O_CLOEXEC));
}

}  // namespace archivefs
