// The ioctls of lsattr and chattr. Each exists in two forms, with the flags as an integer or in a
// struct fsxattr. The pool has no other ioctl.
#include <linux/fs.h>

#include <cerrno>
#include <cstring>

#include "fuse/handlers.h"
#include "pool/posix/attributes.h"

namespace archivefs {
namespace {

static_assert(kImmutableFlag == FS_IMMUTABLE_FL && kAppendOnlyFlag == FS_APPEND_FL);

fsxattr ToFsxattr(uint32_t flags) {
  fsxattr out{};
  if ((flags & kImmutableFlag) != 0) out.fsx_xflags |= FS_XFLAG_IMMUTABLE;
  if ((flags & kAppendOnlyFlag) != 0) out.fsx_xflags |= FS_XFLAG_APPEND;
  return out;
}

Result<uint32_t> DecodeFlags(unsigned command, Bytes argument) {
  uint32_t flags = 0;
  fsxattr wanted{};
  if (argument.size() < (command == FS_IOC_SETFLAGS ? sizeof flags : sizeof wanted))
    return Refuse(EINVAL);
  if (command == FS_IOC_SETFLAGS) {
    std::memcpy(&flags, argument.data(), sizeof flags);
    return flags;
  }
  std::memcpy(&wanted, argument.data(), sizeof wanted);
  if ((wanted.fsx_xflags & FS_XFLAG_IMMUTABLE) != 0) flags |= kImmutableFlag;
  if ((wanted.fsx_xflags & FS_XFLAG_APPEND) != 0) flags |= kAppendOnlyFlag;
  if (wanted.fsx_xflags != ToFsxattr(flags).fsx_xflags || wanted.fsx_extsize != 0 ||
      wanted.fsx_cowextsize != 0 || wanted.fsx_projid != 0) {
    return Refuse(EOPNOTSUPP);
  }
  return flags;
}

void ReplyFlags(fuse_req_t request, InodeId id, unsigned command) {
  const Result<Inode> inode = GetAttributes(FileSystem::Of(request).meta, id);
  if (!inode) return ReplyError(request, inode.error());
  if (command == FS_IOC_GETFLAGS) {
    fuse_reply_ioctl(request, 0, &inode->flags, sizeof inode->flags);
  } else {
    const fsxattr extended = ToFsxattr(inode->flags);
    fuse_reply_ioctl(request, 0, &extended, sizeof extended);
  }
}

void ChangeFlags(fuse_req_t request, InodeId id, const Result<uint32_t>& flags) {
  FileSystem& fs = FileSystem::Of(request);
  if (!flags) return ReplyError(request, flags.error());
  if (!fs.checks_changes_of_flags && !CallerOf(request).is_root())
    return ReplyStatus(request, Refuse(EPERM));
  const auto apply = [&fs, request, id, flags = *flags] {
    const Result<Inode> inode = SetFlags(fs.meta, id, flags);
    if (!inode) return ReplyError(request, inode.error());
    fs.kernel_cache.DropAttributes(id);  // The ctime has changed.
    fuse_reply_ioctl(request, 0, nullptr, 0);
  };
  // Earlier stores to a mapping are written back under the flags that applied when they were made.
  if (fs.open_files.MayHaveDirtyPages(id))
    return fs.kernel_cache.DropAllPagesThen(id, request, apply);
  apply();
}

void OnIoctl(fuse_req_t request, fuse_ino_t inode, unsigned command, void* /*address*/,
             fuse_file_info* /*handle*/, unsigned /*flags*/, const void* input, size_t input_size,
             size_t /*output_size*/) {
  switch (command) {
    case FS_IOC_GETFLAGS:
    case FS_IOC_FSGETXATTR:
      return ReplyFlags(request, InodeId{inode}, command);
    case FS_IOC_SETFLAGS:
    case FS_IOC_FSSETXATTR:
      return ChangeFlags(
          request, InodeId{inode},
          DecodeFlags(command, AsBytes({static_cast<const char*>(input), input_size})));
    default:
      return ReplyStatus(request, Refuse(ENOTTY));
  }
}

}  // namespace

void AddFlagHandlers(fuse_lowlevel_ops& handlers) { handlers.ioctl = OnIoctl; }

}  // namespace archivefs
