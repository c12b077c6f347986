#pragma once

#include <cstdint>
#include <initializer_list>
#include <vector>

#include "base/bytes.h"

namespace archivefs {

// A set of byte offsets, kept as sorted ranges that neither overlap nor touch. Adding ranges in
// rising order takes constant time for each.
class RangeSet {
 public:
  using value_type = Range;
  using const_iterator = std::vector<Range>::const_iterator;

  RangeSet() = default;
  RangeSet(std::initializer_list<Range> ranges) {
    for (const Range& range : ranges) Add(range);
  }

  void Add(Range range);
  void Add(const RangeSet& other);

  // The offsets of this set that `other` lacks.
  RangeSet Without(const RangeSet& other) const;

  // How many offsets the set has, in all or within `range`.
  uint64_t bytes() const;
  uint64_t BytesWithin(Range range) const;

  const_iterator begin() const { return ranges_.begin(); }
  const_iterator end() const { return ranges_.end(); }
  bool empty() const { return ranges_.empty(); }
  size_t size() const { return ranges_.size(); }
  const Range& operator[](size_t index) const { return ranges_[index]; }
  const Range& front() const { return ranges_.front(); }
  const Range& back() const { return ranges_.back(); }

  bool operator==(const RangeSet&) const = default;

 private:
  const_iterator FirstEndingAfter(uint64_t offset) const;

  std::vector<Range> ranges_;
};

}  // namespace archivefs
