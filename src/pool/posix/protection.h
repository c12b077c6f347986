// Which changes a file refuses, whoever asks. A file in a snapshot, and each directory that leads
// to the snapshots, refuses all with EROFS. A file of the tree refuses those that its immutable and
// append-only flags forbid on ext4, with EPERM. The kernel enforces neither for a FUSE mount.
//
// Every POSIX operation makes these checks itself, under the lock and before its first change.
#pragma once

#include <cstdint>

#include "base/result.h"
#include "meta/tree/rows.h"

namespace archivefs {

// For changing the flags themselves.
Status CheckInTree(InodeId id);

// For what an append-only file still allows: adding an entry to a directory, adding bytes to the
// end of a file, and setting both times to the present.
Status CheckMayAppend(const Inode& inode);

// For any other change to contents or attributes, for adding, moving or removing one of the file's
// names, and for removing or replacing an entry of a directory.
Status CheckMayChange(const Inode& inode);

// For changing a file's contents from `offset` on.
Status CheckMayWrite(const Inode& inode, uint64_t offset);

// For open(2) with these flags.
Status CheckMayOpen(const Inode& inode, int open_flags);

}  // namespace archivefs
