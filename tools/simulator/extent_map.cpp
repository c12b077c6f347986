#include "simulator/extent_map.h"

#include <algorithm>

namespace archivefs::sim {
namespace {

ExtentMap::Extent Cut(const ExtentMap::Extent& extent, uint64_t from, uint64_t to) {
  from = std::max(from, extent.in_file.offset);
  to = std::min(to, extent.in_file.end());
  return {{from, SaturatingSub(to, from)},
          extent.blob,
          extent.blob_start + (from - extent.in_file.offset)};
}

}  // namespace

std::vector<ExtentMap::Extent> ExtentMap::Within(Range range) const {
  std::vector<Extent> found;
  for (auto it = by_end_.upper_bound(range.offset); it != by_end_.end(); ++it) {
    const Extent part = Cut(it->second, range.offset, range.end());
    if (part.in_file.length == 0) break;
    found.push_back(part);
  }
  return found;
}

std::vector<ExtentMap::Extent> ExtentMap::Put(const Extent& extent) {
  const Range range = extent.in_file;
  std::vector<Extent> overwritten = Within(range);
  for (const Extent& part : overwritten) {
    const Extent old = by_end_.extract(by_end_.upper_bound(part.in_file.offset)).mapped();
    for (const Extent& rest : {Cut(old, 0, range.offset), Cut(old, range.end(), UINT64_MAX)}) {
      if (rest.in_file.length > 0) by_end_.emplace(rest.in_file.end(), rest);
    }
  }
  by_end_.emplace(range.end(), extent);
  return overwritten;
}

}  // namespace archivefs::sim
