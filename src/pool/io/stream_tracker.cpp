#include "pool/io/stream_tracker.h"

#include <algorithm>

namespace archivefs {

uint64_t StreamTracker::RoomFor(const Stream& stream) {
  // Prefetching may use half of the read cache. The other half is for data that is read again.
  const CacheUsage cache = store_.usage();
  const uint64_t share = SaturatingSub(cache.capacity, cache.log + cache.pinned) / 2;
  const Streams::Claims others = streams.OthersThan(stream, clock_.Now());
  const uint64_t taken = std::min(others.unread, cache.cached - cache.pinned);
  return std::min(SaturatingSub(share, taken), share / (others.wants_more + 1));
}

}  // namespace archivefs
