// A set of bytes in blobs, in the order in which they lie on the disks.
#pragma once

#include <map>
#include <vector>

#include "base/range_set.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Ranges are widened to whole fragments, since no less can be read. So its memory goes with the
// number of blobs, however many files were added. Not thread-safe.
class BlobRanges {
 public:
  static constexpr size_t kMaxBlobs = 32768;

  struct Part {
    bool cold = false;
    GroupId group{};  // If it is cold.
    uint64_t length = 0;
    uint64_t bytes = 0;  // In the set.
    std::vector<bool> fragments;

    RangeSet Ranges() const;
  };

  // False if the blob is gone. kNoSpace past kMaxBlobs. May take the MetaStore's lock.
  Result<bool> Add(MetaStore& meta, BlobId blob, Range range);
  Status Add(MetaStore& meta, const BlobRanges& other);

  const std::map<BlobId, Part>& parts() const { return parts_; }
  uint64_t bytes() const { return bytes_; }

  // What the cache lacks of the set's part of a blob, in order.
  RangeSet Missing(BlobStore& store, BlobId blob) const;

 private:
  std::map<BlobId, Part> parts_;
  uint64_t bytes_ = 0;
};

}  // namespace archivefs
