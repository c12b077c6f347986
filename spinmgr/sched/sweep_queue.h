// The order in which one group's reads are served. The daemon and the simulator share it.
#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <optional>
#include <utility>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/ids.h"
#include "config/config.h"

namespace archivefs {

// Returns the size of one round of a SweepQueue, which is the bytes that a stripe reads in the time
// of one spin-up.
inline uint64_t RoundBytes(const Config& config) {
  const std::chrono::duration<double> time = std::max<Duration>(config.power.spin_up_time, 1s);
  const double speed = static_cast<double>(config.model.disk_speed) * config.pool.data;
  return static_cast<uint64_t>(std::min(time.count() * speed, 0x1p50));
}

// Returns how many reads a group serves at once. One read uses only `data` disks, and leaves the
// others idle. Two reads mostly need some of the same disks, so keeping every disk busy takes twice
// as many reads as would fit side by side.
inline size_t ReadWorkers(const Config& config, size_t spinning_disks) {
  constexpr size_t kMaxLanes = 8;
  const size_t data = std::max(config.pool.data, 1U);
  return spinning_disks > data ? std::min<size_t>(DivideUp(2 * spinning_disks, data), kMaxLanes)
                               : 1;
}

// Reads form rounds in order of arrival. Each round is served in rising order of blob and offset,
// as by an elevator, so at most one round of later reads can overtake a read.
template <typename Read>
class SweepQueue {
 public:
  struct Place {
    uint64_t round = 0;
    BlobId blob{};
    uint64_t offset = 0;
    Instant arrived = kNever;

    auto operator<=>(const Place&) const = default;
  };
  using Entries = std::multimap<Place, Read>;

  void Push(BlobId blob, Range range, uint64_t round_bytes, Instant now, Read read) {
    if (entries_.empty() || open_bytes_ >= round_bytes) {
      ++open_round_;
      open_bytes_ = 0;
    }
    open_bytes_ += range.length;
    entries_.emplace(Place{open_round_, blob, range.offset, now}, std::move(read));
  }

  // Removes and returns the next read, skipping those for which `taken(blob)` is true.
  template <typename Taken>
  std::optional<std::pair<BlobId, Read>> Pop(Taken taken) {
    if (entries_.empty()) return std::nullopt;
    const auto is_free = [&](const auto& entry) { return !taken(entry.first.blob); };
    head_.round = entries_.begin()->first.round;
    auto next = std::find_if(entries_.upper_bound(head_), entries_.end(), is_free);
    if (next == entries_.end() || next->first.round != head_.round) {
      next = std::find_if(entries_.begin(), entries_.end(), is_free);
    }
    if (next == entries_.end()) return std::nullopt;
    head_ = next->first;
    head_.arrived = kNever;
    return std::pair(head_.blob, std::move(entries_.extract(next).mapped()));
  }

  template <typename Predicate>
  void EraseIf(Predicate predicate) {
    std::erase_if(entries_, [&](const auto& entry) { return predicate(entry.second); });
  }

  Instant oldest() const {
    Instant oldest = kNever;
    for (const auto& entry : entries_) oldest = std::min(oldest, entry.first.arrived);
    return oldest;
  }

  const Entries& entries() const { return entries_; }
  Entries TakeAll() { return std::exchange(entries_, {}); }
  size_t size() const { return entries_.size(); }
  bool empty() const { return entries_.empty(); }

 private:
  Entries entries_;
  Place head_;
  uint64_t open_round_ = 0;
  uint64_t open_bytes_ = 0;
};

}  // namespace archivefs
