// Keeps Blob::live, Blob::held and Blob::retained exact while extents come and go. For use inside
// meta/ only.
#pragma once

#include <map>
#include <optional>

#include "meta/blob_table.h"
#include "meta/extents/blob_index.h"

namespace archivefs {

// Gathers the changes of one call of ExtentTable, so that each blob's row is written once.
class UsageTally {
 public:
  UsageTally(BlobTable& blobs, const BlobIndex& index) : blobs_(blobs), index_(index) {}

  // Counts that an extent goes from one use to another. An empty `from` or `to` means that it is
  // new, or is dropped. No row may point at these bytes for this extent during the call.
  Status Count(const Extent& extent, std::optional<ExtentUse> from, std::optional<ExtentUse> to);

  Status Store();

 private:
  Status StoreCounts(const Blob& blob);

  BlobTable& blobs_;
  const BlobIndex& index_;
  std::map<BlobId, Blob> changed_;
};

}  // namespace archivefs
