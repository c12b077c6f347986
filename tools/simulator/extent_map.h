// Which written blob holds each range of a file.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "base/bytes.h"
#include "base/ids.h"

namespace archivefs::sim {

class ExtentMap {
 public:
  struct Extent {
    Range in_file;
    BlobId blob{};
    uint64_t blob_start = 0;
  };

  // Returns the extents that overlap `range`, in order and cut to fit it.
  std::vector<Extent> Within(Range range) const;

  // Adds `extent`, and returns the parts of older extents that it overwrites.
  std::vector<Extent> Put(const Extent& extent);

 private:
  std::map<uint64_t, Extent> by_end_;
};

}  // namespace archivefs::sim
