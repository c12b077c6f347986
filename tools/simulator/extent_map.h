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

  // In order, and cut to `range`.
  std::vector<Extent> Within(Range range) const;

  // Returns what it has overwritten.
  std::vector<Extent> Put(const Extent& extent);

 private:
  std::map<uint64_t, Extent> by_end_;
};

}  // namespace archivefs::sim
