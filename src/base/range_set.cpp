#include "base/range_set.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace archivefs {

void RangeSet::Add(Range range) {
  if (range.length == 0) return;
  if (ranges_.empty() || ranges_.back().end() < range.offset) return ranges_.push_back(range);
  // The ranges from `first` up to `last` overlap or touch the new one, and are joined with it.
  const auto first = std::partition_point(ranges_.begin(), ranges_.end(),
                                          [&](const Range& r) { return r.end() < range.offset; });
  const auto last = std::partition_point(first, ranges_.end(),
                                         [&](const Range& r) { return r.offset <= range.end(); });
  if (first == last) {
    ranges_.insert(first, range);
    return;
  }
  const uint64_t start = std::min(first->offset, range.offset);
  *first = {start, std::max(std::prev(last)->end(), range.end()) - start};
  ranges_.erase(first + 1, last);
}

void RangeSet::Add(const RangeSet& other) {
  if (other.empty()) return;
  // Ranges that start after this set's last one are appended. Otherwise the two sets are merged in
  // order, since inserting one range at a time would take quadratic time.
  std::vector<Range> rest = other.ranges_;
  if (!empty() && other.front().offset < back().offset) {
    rest.clear();
    std::ranges::merge(std::exchange(ranges_, {}), other, std::back_inserter(rest), {},
                       &Range::offset, &Range::offset);
  }
  for (const Range& range : rest) Add(range);
}

RangeSet RangeSet::Without(const RangeSet& other) const {
  RangeSet rest;
  for (const Range& range : ranges_) {
    uint64_t from = range.offset;
    for (auto cut = other.FirstEndingAfter(from); cut != other.end() && cut->offset < range.end();
         ++cut) {
      rest.Add({from, SaturatingSub(cut->offset, from)});
      from = cut->end();
    }
    rest.Add({from, SaturatingSub(range.end(), from)});
  }
  return rest;
}

uint64_t RangeSet::bytes() const {
  uint64_t total = 0;
  for (const Range& range : ranges_) total += range.length;
  return total;
}

uint64_t RangeSet::BytesWithin(Range range) const {
  uint64_t total = 0;
  for (auto r = FirstEndingAfter(range.offset); r != end() && r->offset < range.end(); ++r) {
    total += std::min(r->end(), range.end()) - std::max(r->offset, range.offset);
  }
  return total;
}

RangeSet::const_iterator RangeSet::FirstEndingAfter(uint64_t offset) const {
  return std::partition_point(begin(), end(), [&](const Range& r) { return r.end() <= offset; });
}

}  // namespace archivefs
