#include "fuse/mount_point.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>

#include <array>
#include <boost/filesystem/operations.hpp>
#include <cerrno>
#include <string>
#include <string_view>
#include <system_error>

#include <unistd.h>
#include "base/descriptor.h"
#include "base/log.h"
#include "base/mount_table.h"
#include "base/text.h"
#include "control/mounted_pools.h"

namespace archivefs {
namespace {

constexpr int kMaxDeadMounts = 16;

bool IsDeadMount(const Path& mount_point) {
  // Unlike stat, statfs is never answered from the kernel's cache.
  struct statfs ignored {};
  return statfs(mount_point.c_str(), &ignored) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

bool DetachMount(const Path& mount_point) {
  if (geteuid() == 0) return umount2(mount_point.c_str(), MNT_DETACH | UMOUNT_NOFOLLOW) == 0;
  const std::array<const char*, 5> command = {"fusermount3", "-uz", "--", mount_point.c_str()};
  pid_t child = 0;
  int status = 0;
  return posix_spawnp(&child, command[0], nullptr, nullptr,
                      const_cast<char* const*>(command.data()), environ) == 0 &&
         waitpid(child, &status, 0) == child && status == 0;
}

}  // namespace

Result<Path> ResolveMountPoint(const Path& path) {
  // realpath would look inside a dead mount, and fail. O_PATH does not.
  const Descriptor directory(open(path.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (!directory.valid()) {
    const std::string reason = std::generic_category().message(errno);
    return Fail(Code::kInvalid, "cannot mount on {}: {}; the mount point must be a directory",
                Printable(path.string()), reason);
  }
  boost::system::error_code error;
  Path resolved =
      boost::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", directory.get()), error);
  if (error) return Fail(Code::kIo, "cannot read /proc/self/fd: {}; mount /proc", error.message());
  return resolved;
}

std::string TypeOfMountAt(const Path& mount_point) {
  std::string type;
  for (const MountEntry& mount : ReadMountTable()) {
    if (mount.point.string() == mount_point.string()) type = mount.type;
  }
  return type;
}

Status DetachDeadMounts(const Path& mount_point) {
  const std::string name = Printable(mount_point.string());
  for (int detached = 0; IsDeadMount(mount_point); ++detached) {
    // An exiting daemon may remove its own mount at any moment. So if the mount cannot be detached,
    // check that it is still dead before failing.
    const bool is_archivefs = TypeOfMountAt(mount_point) == kMountType;
    if (detached < kMaxDeadMounts && is_archivefs && DetachMount(mount_point)) {
      LogInfo("detached the dead mount at {}", name);
    } else if (IsDeadMount(mount_point)) {
      return Fail(Code::kIo, "{0} is a dead mount; remove it with: fusermount3 -uz {0}", name);
    }
  }
  return {};
}

std::optional<dev_t> DeviceAt(const Path& mount_point) {
  struct statx info {};
  if (statx(AT_FDCWD, mount_point.c_str(), AT_STATX_DONT_SYNC, 0, &info) != 0) return std::nullopt;
  return makedev(info.stx_dev_major, info.stx_dev_minor);
}

bool IsReadOnly(dev_t device, const Path& mount_point) {
  const std::string number = fmt::format("{}:{}", major(device), minor(device));
  bool read_only = false;
  for (const MountEntry& mount : ReadMountTable()) {
    if (mount.number != number) continue;
    // The options are those of the mount and then those of the file system, and each list starts
    // with "ro" or "rw".
    const std::string options = mount.options + ",";
    read_only |= options.find(",ro,") != std::string::npos ||
                 (options.starts_with("ro,") && mount.point.string() == mount_point.string());
  }
  return read_only;
}

Status Remount(const Path& mount_point, unsigned long flags) {
  const std::string name = Printable(mount_point.string());
  if (TypeOfMountAt(mount_point) != kMountType) {
    return Fail(Code::kInvalid, "no pool is mounted on {}; mount it without the option remount",
                name);
  }
  if (mount(nullptr, mount_point.c_str(), nullptr, MS_REMOUNT | flags, nullptr) != 0) {
    if (errno == EPERM)
      return Fail(Code::kIo, "only root can remount {}; use sudo, or unmount it and mount it again",
                  name);
    if (errno != EBUSY) return SystemError("cannot remount " + name, errno);
    return Fail(Code::kIo,
                "cannot make {0} read-only while a file is open for writing, or is deleted but "
                "still open; `fuser -vm {0}` lists the processes",
                name);
  }
  if ((flags & MS_RDONLY) == 0) return {};
  // Root may not enter another user's mount. That daemon commits by itself within seconds.
  const Descriptor root(open(mount_point.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (root.valid() && fsync(root.get()) != 0) {
    return SystemError(name + " is read-only, but its last changes could not be committed", errno);
  }
  return {};
}

}  // namespace archivefs
