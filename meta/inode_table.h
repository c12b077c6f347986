// Inodes, with their symlink targets, extended attributes and pins.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "base/clock.h"
#include "base/ids.h"
#include "base/result.h"
#include "meta/row_cache.h"
#include "meta/state.h"

namespace archivefs {

class Database;
class RowHistory;

struct Inode {
  InodeId id{};
  uint32_t generation = 0;
  uint32_t mode = 0;
  uint32_t links = 0;  // 0 for an orphan: unlinked, but perhaps still open.
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint64_t device = 0;
  uint64_t size = 0;
  uint64_t stored = 0;  // The bytes that extents cover: the size less the holes.
  Timestamp atime;
  Timestamp mtime;
  Timestamp ctime;

  static auto Columns(auto& r) {
    return std::tie(r.id, r.generation, r.mode, r.links, r.uid, r.gid, r.device, r.size, r.stored,
                    r.atime.seconds, r.atime.nanos, r.mtime.seconds, r.mtime.nanos, r.ctime.seconds,
                    r.ctime.nanos);
  }
};

class InodeTable {
 public:
  InodeTable(Database& db, CatalogState& state, RowHistory& history)
      : db_(db), state_(state), history_(history) {}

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
  // Entry::no_side_rows means that the inode has no extended attribute.
  mutable RowCache<Inode> cache_;
};

}  // namespace archivefs
