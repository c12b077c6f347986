// Reads the files of the named snapshots, and the two directories that lead to them.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "meta/extents/extent.h"
#include "meta/tree/rows.h"
#include "meta/tree/snapshot_table.h"

namespace archivefs {

// The tables of the tree pass on to this class each query for an id that is not IsInTree, so their
// contracts hold here too. Once a snapshot has been deleted, FindInode and NamesOf find nothing in
// it, and the other calls give ESTALE. For use inside meta/ only.
class SnapshotView {
 public:
  SnapshotView(Database& db, const SnapshotTable& snapshots) : db_(db), snapshots_(snapshots) {}

  Result<std::optional<Inode>> FindInode(InodeId id) const;
  Result<std::string> Target(InodeId symlink) const;
  Result<std::optional<std::string>> FindXattr(InodeId id, std::string_view name) const;
  Result<std::vector<std::string>> XattrNames(InodeId id) const;

  // The root's entry for kHiddenDirectory.
  Result<Name> HiddenEntry() const;
  Result<std::optional<Name>> FindName(InodeId parent, std::string_view name) const;
  Result<std::vector<Name>> NamesOf(InodeId inode, size_t limit) const;
  Result<std::vector<DirectoryEntry>> List(InodeId parent, uint64_t after, size_t limit) const;

  Result<std::vector<Extent>> ExtentsWithin(InodeId file, Range range, size_t limit) const;

 private:
  Result<const Snapshot*> SnapshotWith(InodeId id) const;
  Inode MakeDirectory(InodeId id) const;
  Result<std::vector<Name>> ListNames(InodeId parent, uint64_t after, size_t limit) const;
  Result<std::optional<Extent>> ExtentAcross(InodeId file, uint64_t offset, uint64_t epoch) const;

  Database& db_;
  const SnapshotTable& snapshots_;
};

}  // namespace archivefs
