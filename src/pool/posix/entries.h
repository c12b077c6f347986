// The steps that operations on names share. The caller holds the MetaStore's lock.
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

// Checks that neither is protected against the loss of the entry that `inode` has in `parent`.
Status CheckMayDetach(const Inode& parent, const Inode& inode);

// Checks that `victim` may be removed from `parent` by rmdir (if `as_directory`) or by unlink (if
// not).
Status CheckRemovable(const Catalog& catalog, const Inode& parent, const Inode& victim,
                      bool as_directory);

// Stores `victim` with one link less. If it is a directory, this also decrements the link count of
// `parent`, which the caller must store.
Status DropLink(Catalog& catalog, Inode victim, Inode& parent, Timestamp now);

// Stores an inode whose contents or entries have changed.
Status StoreModified(Catalog& catalog, Inode& inode, Timestamp now);

}  // namespace archivefs
