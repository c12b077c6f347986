// Finds extents by file, and changes single rows. For use inside meta/ only.
#pragma once

#include <optional>
#include <vector>

#include "base/result.h"
#include "meta/extents/extent.h"

namespace archivefs {

class Database;

// Knows nothing of snapshots, deferred punches or the blobs' counts, which ExtentTable looks after.
class ExtentRows {
 public:
  explicit ExtentRows(Database& db) : db_(db) {}

  // The first `limit` rows of the tree that overlap a range of a file, in order and not clipped.
  Result<std::vector<ExtentRow>> Overlapping(InodeId inode, Range range, size_t limit) const;

  Result<std::optional<ExtentRow>> LastStartingBefore(InodeId inode, uint64_t offset) const;

  // The length of a prefix of `range`, not empty unless `range` is, that overlaps at most `count`
  // rows of the tree.
  Result<uint64_t> LengthOfFirst(InodeId inode, Range range, size_t count) const;

  // The row of the history with this primary key, which must exist.
  Result<ExtentRow> InHistory(uint64_t died, InodeId inode, uint64_t start) const;

  Status Insert(const ExtentRow& row);
  Status Delete(const ExtentRow& row);

  // Stores the length, blob and blob_start of a row that exists.
  Status Update(const ExtentRow& row);

  // Takes `part` out of a row, and keeps what lies before and after it.
  Status CutOut(const ExtentRow& row, const Extent& part);

 private:
  Database& db_;
};

}  // namespace archivefs
