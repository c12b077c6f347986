// The deferred punches: ranges of files that are holes already, although their extents have not
// all been removed yet. For use inside meta/ only.
#pragma once

#include <optional>

#include "base/ids.h"
#include "base/range_set.h"
#include "base/result.h"

namespace archivefs {

class Database;

class PunchTable {
 public:
  explicit PunchTable(Database& db) : db_(db) {}

  Result<RangeSet> Of(InodeId inode) const;
  Result<std::optional<InodeId>> AnyFile() const;

  Status Add(InodeId inode, Range range);
  Status Subtract(InodeId inode, Range range);

 private:
  Status Replace(InodeId inode, const RangeSet& ranges);

  Database& db_;
};

}  // namespace archivefs
