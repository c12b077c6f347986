#pragma once

#include <algorithm>
#include <cstdint>
#include <tuple>

#include "base/bytes.h"
#include "base/ids.h"

namespace archivefs {

// A range of a file, and the range of a blob that holds it.
struct Extent {
  InodeId inode{};
  uint64_t start = 0;
  uint64_t length = 0;
  BlobId blob{};
  uint64_t blob_start = 0;

  uint64_t end() const { return start + length; }
  Range in_blob() const { return {blob_start, length}; }

  // Returns the part of this extent within a range of the file. The two must overlap.
  Extent Clip(Range range) const {
    const uint64_t from = std::max(start, range.offset);
    const uint64_t to = std::min(end(), range.end());
    return {inode, from, to - from, blob, blob_start + (from - start)};
  }

  // Returns the part of this extent within a range of the blob. The two must overlap.
  Extent ClipInBlob(Range range) const {
    const uint64_t from = std::max(blob_start, range.offset);
    return Clip({start + (from - blob_start), range.end() - from});
  }

  static auto Columns(auto& r) {
    return std::tie(r.inode, r.start, r.length, r.blob, r.blob_start);
  }
};

inline constexpr Range kWholeFile{0, INT64_MAX};

// The two tables that have extents: `extents` and `old_extents`.
enum class ExtentPlace { kTree, kHistory };

// Why an extent's bytes are live. See Blob::retained and Blob::held.
enum class ExtentUse { kTree, kRetained, kHeld };

// A row of either table. See RowHistory for the epochs.
struct ExtentRow {
  Extent extent;
  uint64_t born = 0;
  uint64_t died = 0;      // 0 in the tree.
  bool retained = false;  // It is in the history, and a named snapshot sees it.

  ExtentPlace place() const { return died == 0 ? ExtentPlace::kTree : ExtentPlace::kHistory; }
  ExtentUse use() const {
    if (died == 0) return ExtentUse::kTree;
    return retained ? ExtentUse::kRetained : ExtentUse::kHeld;
  }
  static auto Columns(auto& r) { return std::tie(r.extent, r.born, r.died, r.retained); }
};

// Lets a query return a Range.
struct StoredRange : Range {
  static auto Columns(auto& r) { return std::tie(r.offset, r.length); }
};

}  // namespace archivefs
