#include "pool/posix/protection.h"

#include <fcntl.h>

#include <cerrno>

#include "meta/tree/snapshot_ids.h"

namespace archivefs {

Status CheckInTree(InodeId id) {
  if (!IsInTree(id)) return Refuse(EROFS);
  return {};
}

Status CheckMayAppend(const Inode& inode) {
  TRY(CheckInTree(inode.id));
  if ((inode.flags & kImmutableFlag) != 0) return Refuse(EPERM);
  return {};
}

Status CheckMayChange(const Inode& inode) {
  TRY(CheckMayAppend(inode));
  if ((inode.flags & kAppendOnlyFlag) != 0) return Refuse(EPERM);
  return {};
}

Status CheckMayWrite(const Inode& inode, uint64_t offset) {
  return offset < inode.size ? CheckMayChange(inode) : CheckMayAppend(inode);
}

Status CheckMayOpen(const Inode& inode, int open_flags) {
  if ((open_flags & O_ACCMODE) == O_RDONLY) return {};
  return (open_flags & O_APPEND) != 0 ? CheckMayAppend(inode) : CheckMayChange(inode);
}

}  // namespace archivefs
