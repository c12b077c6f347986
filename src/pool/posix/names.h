// Finding, listing and removing names. Like the other POSIX operations (create.h, rename.h,
// attributes.h, xattrs.h, contents.h) these are thread-safe, atomic, and touch no data disk. They
// check no permissions: the kernel has done that. They do apply the rules of protection.h.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "pool/posix/limits.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Empty if the directory has no such name. "." works on any inode and is how a file handle is
// opened: it gives ESTALE once the inode has lost its last name.
Result<std::optional<Inode>> Lookup(MetaStore& meta, InodeId parent, std::string_view name);

// Up to `limit` entries that follow the one with cookie `after`. From 0, "." and ".." come first.
Result<std::vector<DirectoryEntry>> ListDirectory(MetaStore& meta, InodeId directory,
                                                  uint64_t after, size_t limit);

// An inode that loses its last name stays, as an orphan, until it is purged.
Status Unlink(MetaStore& meta, InodeId parent, std::string_view name);
Status RemoveDirectory(MetaStore& meta, InodeId parent, std::string_view name);

// Drops an orphan and its contents, releasing the lock between batches. Nothing may still use
// it. Does nothing to an inode that has a name, is gone, or is in a snapshot.
Status PurgeIfOrphan(MetaStore& meta, InodeId id);

// Purges the orphans that the last process left behind.
Status SweepOrphans(MetaStore& meta);

}  // namespace archivefs
