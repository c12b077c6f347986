#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <list>
#include <optional>
#include <unordered_map>

#include "base/clock.h"
#include "base/ids.h"

namespace archivefs {

// A read this long after the last one is a second use, not more of the first.
inline constexpr Duration kReusePause = 1min;

// How long read-ahead that nobody has read is still expected to be.
inline constexpr Duration kReadAheadGrace = 10min;

// Which cached blob to give up next. Blobs that were only written or read once go first, then those
// waiting for their reader, and last those that were used again; within each kind, the least
// recently used. So a scan pushes out only what it has itself been through. Not thread-safe.
class EvictionOrder {
 public:
  // At most `protected_limit` bytes are favoured for having been used again.
  explicit EvictionOrder(uint64_t protected_limit) : protected_limit_(protected_limit) {}

  // Adds a blob, or notes its new size.
  void Put(BlobId blob, uint64_t size, Instant now);
  void Erase(BlobId blob);

  // These ignore blobs that are not here.
  void NoteFill(BlobId blob, Instant now);
  void NoteRead(BlobId blob, Instant now);

  std::optional<BlobId> Next(Instant now, const std::function<bool(BlobId)>& eligible) const;

 private:
  enum Tier { kUsedOnce, kAwaited, kProtected, kTierCount };

  struct Item {
    BlobId blob{};
    Tier tier = kUsedOnce;
    uint64_t size = 0;
    Instant touched;
    std::optional<Instant> last_read;
  };
  using Position = std::list<Item>::iterator;

  void MoveToBack(Position item, Tier tier, Instant now);
  void LimitProtected(Instant now);

  const uint64_t protected_limit_;
  uint64_t protected_size_ = 0;
  std::array<std::list<Item>, kTierCount> tiers_;  // Oldest first.
  std::unordered_map<BlobId, Position> positions_;
};

}  // namespace archivefs
