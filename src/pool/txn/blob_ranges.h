#pragma once

#include <map>
#include <vector>

#include "base/range_set.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// A set of byte ranges in blobs, ordered as they lie on the disks. Ranges are widened to whole
// fragments, because a fragment is the least that can be read. The set keeps a bit for each
// fragment, so its memory depends on the number of blobs and not of files. Not thread-safe.
class BlobRanges {
 public:
  static constexpr size_t kMaxBlobs = 32768;

  // The part of the set that lies in one blob.
  struct Part {
    bool cold = false;
    GroupId group{};      // Valid only if the blob is cold.
    uint64_t length = 0;  // Of the whole blob.
    uint64_t bytes = 0;   // How many of the blob's bytes are in the set.
    std::vector<bool> fragments;

    RangeSet Ranges() const;
  };

  // Returns false if the blob is gone, and fails with kNoSpace if the set has kMaxBlobs already.
  // May take the MetaStore's lock.
  Result<bool> Add(MetaStore& meta, BlobId blob, Range range);
  Status Add(MetaStore& meta, const BlobRanges& other);

  const std::map<BlobId, Part>& parts() const { return parts_; }
  uint64_t bytes() const { return bytes_; }

  // Returns, in order, those of the set's ranges in `blob` that are cold and not cached.
  RangeSet Missing(BlobStore& store, BlobId blob) const;

 private:
  std::map<BlobId, Part> parts_;
  uint64_t bytes_ = 0;
};

}  // namespace archivefs
