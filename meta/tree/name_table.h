// Directory entries. Names are bytes.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/ids.h"
#include "base/result.h"
#include "meta/tree/inode_table.h"
#include "meta/tree/state.h"

namespace archivefs {

class Database;
class RowHistory;
class SnapshotView;

// The queries take the ids of snapshots too, and the changes only those of the tree. Find and
// FindByInode know the root's entry for kHiddenDirectory, and List leaves it out.
class NameTable {
 public:
  NameTable(Database& db, CatalogState& state, RowHistory& history, const SnapshotView& view,
            InodeTable& inodes)
      : db_(db), state_(state), history_(history), view_(view), inodes_(inodes) {}

  Result<std::optional<Name>> Find(InodeId parent, std::string_view name) const;

  // One of an inode's names. The root and orphans have none.
  Result<std::optional<Name>> FindByInode(InodeId inode) const;

  // Returns the parent directory of each of the inode's names.
  Result<std::vector<InodeId>> ParentsOf(InodeId inode) const;

  // Up to `limit` entries with a cookie above `after`, in order.
  Result<std::vector<DirectoryEntry>> List(InodeId parent, uint64_t after, size_t limit) const;

  // The directory must not already have an entry with this name.
  Status Insert(InodeId parent, std::string_view name, InodeId inode);

  // Gives the entry with this parent and cookie a new name or inode. It keeps its place in the
  // directory's listing.
  Status Update(const Name& entry);

  Status Remove(const Name& entry);

  // One of an inode's paths, from "/". Empty for an orphan.
  Result<std::optional<std::string>> PathOf(InodeId inode) const;

 private:
  Database& db_;
  CatalogState& state_;
  RowHistory& history_;
  const SnapshotView& view_;
  InodeTable& inodes_;
};

}  // namespace archivefs
