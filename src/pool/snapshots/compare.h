// Compares two files by what the catalog knows of them, without reading their data.
#pragma once

#include "pool/runtime/op_context.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

enum class Difference {
  kNone,
  kType,
  kContents,
  kModificationTime,
  kMode,
  kOwner,
  kXattrs,
  kFlags,
  kHardLink,  // Two names of one file have become two files. The functions here cannot see that.
};

// Returns the first difference, in the order above, that the inodes alone show. The number of links
// and the other times do not count, and neither do a directory's size and modification time.
Difference CompareInodes(const Inode& a, const Inode& b);

// Like CompareInodes, with the extents, the symlink target and the extended attributes. `older` is
// of a snapshot, and `newer` of a later snapshot or of the tree. Contents are the same only if they
// are the same stored bytes, so a file differs once it has been written again with what it had.
// Takes the lock for each batch. ESTALE if a file is gone.
Result<Difference> CompareFiles(MetaStore& meta, const Inode& older, const Inode& newer,
                                const OpContext& op);

}  // namespace archivefs
