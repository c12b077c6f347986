// Paths and trees. These take the ledger's lock a little at a time.
#pragma once

#include <functional>
#include <string_view>

#include "pool/ledger.h"

namespace archivefs {

// A path from the pool's root. Follows no symbolic link. ENOENT or ENOTDIR if it leads nowhere.
Result<Inode> ResolvePath(Ledger& ledger, std::string_view path);

// Visits `top` and all that is below it, depth first and in readdir order, without the lock. `path`
// is relative to `top`, and empty for it. An error from `visit` ends the walk.
Status WalkTree(Ledger& ledger, InodeId top,
                const std::function<Status(const Inode& inode, const std::string& path)>& visit);

// Visits the extents of a range of a file, in order, without the lock.
Status WalkExtents(Ledger& ledger, InodeId file, Range range,
                   const std::function<Status(const Extent&)>& visit);

}  // namespace archivefs
