// Inodes, with their symlink targets, extended attributes and pins.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/ids.h"
#include "base/result.h"
#include "meta/tree/row_cache.h"
#include "meta/tree/rows.h"
#include "meta/tree/snapshot_ids.h"
#include "meta/tree/state.h"

namespace archivefs {

class Database;
class RowHistory;
class SnapshotView;

// The queries take the ids of snapshots too, and the changes only those of the tree.
class InodeTable {
 public:
  InodeTable(Database& db, CatalogState& state, RowHistory& history, const SnapshotView& view)
      : db_(db), state_(state), history_(history), view_(view) {}

  Result<std::optional<Inode>> Find(InodeId id) const;
  Result<Inode> Get(InodeId id) const;  // ESTALE if it is gone.
  Status Insert(const Inode& inode);
  Status Update(const Inode& inode);

  // Stores the updates that are held in memory. The catalog does this before it commits.
  Status Flush();

  // Applies any update that is held in memory to an inode that a join has read from SQLite.
  void Refresh(Inode& inode) const;

  // Removes an inode with its symlink target and pin. The caller has removed its extents, extended
  // attributes and names.
  Status Remove(InodeId id);

  Result<std::vector<InodeId>> Orphans();

  // After a rollback: forgets the cached rows, counts the inodes, and drops the pins of absent
  // ones.
  Status Reload();

  Result<std::string> Target(InodeId symlink) const;
  Status SetTarget(InodeId symlink, std::string_view target);

  Result<std::optional<std::string>> FindXattr(InodeId id, std::string_view name) const;
  Result<std::vector<std::string>> XattrNames(InodeId id) const;
  Status SetXattr(InodeId id, std::string_view name, std::string_view value);
  Status RemoveXattr(InodeId id, std::string_view name);
  // Removes one batch of the inode's extended attributes, and returns whether any are left.
  Result<bool> RemoveSomeXattrs(InodeId id);
  Result<std::vector<InodeId>> WithXattr(std::string_view name) const;  // Reads every attribute.

  Result<std::vector<InodeId>> Pins() const;
  Result<bool> IsPinned(InodeId id) const;
  Status SetPinned(InodeId id, bool pinned);

 private:
  RowCache<Inode>::Entry* Cached(InodeId id) const;
  Status Store(const Inode& inode);

  Database& db_;
  CatalogState& state_;
  RowHistory& history_;
  const SnapshotView& view_;
  // Entry::no_side_rows means that the inode has no extended attribute.
  mutable RowCache<Inode> cache_;
};

}  // namespace archivefs
