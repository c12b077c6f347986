// The steps that operations on names share. All need the MetaStore's lock.
#pragma once

#include <optional>
#include <string_view>

#include "meta/catalog.h"

namespace archivefs {

// ENOTDIR for another kind of file, ENOENT for a directory that has been removed.
Result<Inode> GetDirectory(const Catalog& catalog, InodeId id);

// The root is its own parent.
Result<InodeId> ParentOf(const Catalog& catalog, InodeId directory);

// Refuses a name that no entry could have, "." and ".." among them.
Result<std::optional<Name>> FindEntry(const Catalog& catalog, InodeId parent,
                                      std::string_view name);

// Whether `victim` may lose a name to an operation that is meant for a directory, or is not.
Status CheckRemovable(const Catalog& catalog, const Inode& victim, bool as_directory);

// Stores `victim` with one name less, and takes its ".." off `parent`, which the caller stores.
Status DropLink(Catalog& catalog, Inode victim, Inode& parent, Timestamp now);

// Stores an inode whose contents or entries have changed.
Status StoreModified(Catalog& catalog, Inode& inode, Timestamp now);

}  // namespace archivefs
