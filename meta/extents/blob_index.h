// Finds extents by the bytes of a blob that they point to. For use inside meta/ only.
#pragma once

#include <vector>

#include "base/result.h"
#include "meta/extents/extent.h"

namespace archivefs {

class Database;

// What Blob::live, Blob::held and Blob::retained count, for some range of a blob.
struct BlobUsage {
  uint64_t live = 0;
  uint64_t held = 0;
  uint64_t retained = 0;
};

// The first three calls take in both the tree and the history. Their time depends on the extents in
// and near the range, and not on how many the blob has.
class BlobIndex {
 public:
  explicit BlobIndex(Database& db) : db_(db) {}

  // Up to `limit` rows that overlap a range of a blob, in no particular order.
  Result<std::vector<ExtentRow>> Overlapping(BlobId blob, Range range, size_t limit) const;

  Result<bool> IsAnyLive(BlobId blob, Range range) const;
  Result<BlobUsage> UsageOf(BlobId blob, Range range) const;

  // The first `limit` ranges that the extents of one table point to and that come after `after`, in
  // order of offset and then of length.
  Result<std::vector<StoredRange>> RangesAfter(ExtentPlace place, BlobId blob, StoredRange after,
                                               size_t limit) const;

  // The next rows of one table in the blob of `after`, by their place in the blob. To start at the
  // beginning, pass a row that has only its blob set.
  Result<std::vector<ExtentRow>> RowsAfter(ExtentPlace place, const ExtentRow& after,
                                           size_t limit) const;

 private:
  Database& db_;
};

}  // namespace archivefs
