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

// A read at least this long after the previous one counts as a second use of the blob.
inline constexpr Duration kReusePause = 1min;

// For this long after a blob is prefetched, it is still expected to be read.
inline constexpr Duration kReadAheadGrace = 10min;

// Chooses the cached blob to evict next. Blobs that were only written or read once go first, then
// prefetched blobs that have not been read, and last those that were used again; within each tier,
// the least recently used. So a scan evicts only blobs that it has read itself. Not thread-safe.
class EvictionOrder {
 public:
  // At most `protected_limit` bytes are favoured for having been used again.
  explicit EvictionOrder(uint64_t protected_limit) : protected_limit_(protected_limit) {}
  void set_protected_limit(uint64_t limit) { protected_limit_ = limit; }

  // Adds a blob, or notes its new size.
  void Put(BlobId blob, uint64_t size, Instant now);
  void Erase(BlobId blob);

  // These two ignore a blob that has not been Put.
  void NoteFill(BlobId blob, Instant now);
  void NoteRead(BlobId blob, Instant now);

  std::optional<BlobId> Next(Instant now, const std::function<bool(BlobId)>& eligible) const;

 private:
  enum Tier { kUsedOnce, kPrefetched, kProtected, kTierCount };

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

  uint64_t protected_limit_;
  uint64_t protected_size_ = 0;
  std::array<std::list<Item>, kTierCount> tiers_;  // Oldest first.
  std::unordered_map<BlobId, Position> positions_;
};

}  // namespace archivefs
