// The moves that have begun and are not finished.
#pragma once

#include <vector>

#include "base/ids.h"
#include "base/range_set.h"
#include "base/result.h"

namespace archivefs {

class Database;

// The job of pointing extents at a new copy of their bytes. The target holds `ranges` of the source
// back to back, from `target_start` on.
struct ExtentMove {
  BlobId source{};
  BlobId target{};
  uint64_t target_start = 0;
  RangeSet ranges;

  // How far the job has got. This is not stored, since a range that is done has no extents left.
  size_t ranges_done = 0;
  uint64_t bytes_done = 0;
};

// For use inside meta/ only.
class MoveTable {
 public:
  explicit MoveTable(Database& db) : db_(db) {}

  Result<std::vector<ExtentMove>> All() const;
  Status Insert(const ExtentMove& move);
  Status Remove(const ExtentMove& move);

 private:
  Database& db_;
};

}  // namespace archivefs
