#include "fuse/busy_pages.h"

#include <unistd.h>

#include <algorithm>

namespace archivefs {

BusyPages::Mark BusyPages::Add(InodeId file, Range range) {
  const auto page = static_cast<uint64_t>(getpagesize());
  const uint64_t first = RoundDown(range.offset, page);
  const MutexLock lock(mutex_);
  const Key key(file, next_number_++);
  marks_[key] = {first, RoundUp(range.end(), page) - first};
  return {nullptr, [this, key](void*) {
            const MutexLock ending(mutex_);
            marks_.erase(key);
            mark_ended_.notify_all();
          }};
}

RangeSet BusyPages::Of(InodeId file) {
  const MutexLock lock(mutex_);
  RangeSet busy;
  std::for_each(marks_.lower_bound({file, 0}), marks_.lower_bound({file, next_number_}),
                [&](const auto& mark) { busy.Add(mark.second); });
  return busy;
}

void BusyPages::Await(InodeId file, Range range) {
  const auto overlaps = [&](const auto& mark) {
    return mark.second.offset < range.end() && range.offset < mark.second.end();
  };
  MutexLock lock(mutex_);
  const Key first_later(file, next_number_);
  mark_ended_.wait(lock, [&] {
    mutex_.AssertHeld();
    return std::none_of(marks_.lower_bound({file, 0}), marks_.lower_bound(first_later), overlaps);
  });
}

}  // namespace archivefs
