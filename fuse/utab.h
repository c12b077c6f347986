// The mount's entry in /run/mount/utab, where libmount keeps the options that the kernel does not.
//
// For a mount that has no entry, `umount /PATH` takes the type from statfs, which says only "fuse",
// and so never finds umount.fuse.archivefs. Only root may write the table. Other users need no
// entry, because for them umount(8) always reads the full type from the mount table.
#pragma once

#include "base/env.h"

namespace archivefs {

// Replaces any entry that a killed daemon has left. A failure is ignored.
void AddUtabEntry(const Path& mount_point);

// Does nothing if a pool is mounted at `mount_point`, because the entry is then that pool's.
void RemoveUtabEntry(const Path& mount_point);

}  // namespace archivefs
