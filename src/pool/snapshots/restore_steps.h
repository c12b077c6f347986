// The changes that a restore makes to the tree. Each `source` is a file of a snapshot. The
// functions take the lock for one batch at a time, touch no data disk, and do not tell the kernel.
#pragma once

#include <optional>
#include <string>

#include "pool/runtime/op_context.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// A name in a directory of the tree, and the file that had it when the place was looked up.
struct Place {
  Inode directory;
  std::string name;
  std::optional<Inode> occupant;
};

// The hidden directory of the snapshots occupies no place. ESTALE if the directory is gone.
Result<Place> FindPlace(const Catalog& catalog, InodeId directory, const std::string& name);

// What forbids putting a file in a place, instead of any that is there.
enum class Obstacle { kNone, kProtectedDirectory, kProtectedFile, kDirectoryWithEntries };
Result<Obstacle> FindObstacle(const Catalog& catalog, const Place& place);

// Makes an orphan with the attributes of `source`, and with its extents shared. A directory is
// empty. The caller passes it to PutInPlace or PurgeIfOrphan, and after a kill the next mount
// purges it. The progress that it reports is that within the file.
Result<InodeId> CopyAsOrphan(MetaStore& meta, const Inode& source, const OpContext& op);

enum class Naming {
  // The file is from CopyAsOrphan, and gets the mtime and flags of its source now. A directory gets
  // its flags from FinishDirectory.
  kFirstName,
  kHardLink,  // The file has a name, and was found to be the same as its source.
};

// At one instant, gives `file` the place's name, and takes that from the occupant. ESTALE, and no
// change, if the place or the file has changed meanwhile or if there is an obstacle.
Status PutInPlace(MetaStore& meta, const Inode& source, InodeId file, Naming naming,
                  const Place& place);

// Gives a directory of the tree the mode, owner and extended attributes of `source`. ESTALE if it
// is gone or has flags.
Status ResetDirectory(MetaStore& meta, const Inode& source, InodeId directory);

// Gives a directory whose entries are complete the times and flags of `source`. Returns whether
// that changed it. A directory that is gone or has flags is left alone.
Result<bool> FinishDirectory(MetaStore& meta, const Inode& source, InodeId directory);

}  // namespace archivefs
