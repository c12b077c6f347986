// The cache directory: the write log and the read cache, which share its space.
#pragma once

#include <bitset>
#include <cstdint>
#include <deque>
#include <optional>
#include <unordered_map>
#include <vector>

#include "cache/blob_store.h"
#include "cache/eviction_order.h"
#include "shard/format.h"
#include "simulator/cold_data.h"
#include "simulator/extent_map.h"
#include "simulator/timeline.h"
#include "simulator/workload.h"

namespace archivefs::sim {

// What a request needs of the disks. All of it is charged to the first blob that it needs.
struct ColdAccess {
  size_t site = 0;
  BlobId blob{};
  uint64_t offset = 0;  // In the blob.
  uint64_t bytes = 0;
};

// What has not been written during the run is cold, in full blobs. Eviction is the daemon's own.
class Store {
 public:
  Store(uint64_t capacity, const ColdData& cold, const Timeline& timeline);

  uint64_t capacity() const { return capacity_; }
  uint64_t blob_size() const { return blob_size_; }

  // Empty if the log and the cache have all of it.
  std::optional<ColdAccess> Miss(const Request& request) const;

  // Where a write would go if it were made in place.
  ColdAccess InPlace(const Request& request) const;

  // Caches what the request has touched, and counts that as a use.
  void Keep(const Request& request);

  // Logs as much of the write as there is room for, from its start, and returns how much that is.
  uint64_t Append(const Request& request);

  struct Backlog {
    uint64_t bytes = 0;  // With those that have been overwritten.
    uint64_t live_bytes = 0;
    uint64_t sealed_bytes = 0;
    Instant oldest = kNever;
  };
  Backlog backlog() const;

  void Seal() { open_ = false; }
  size_t sealed_blobs() const { return log_.size() - (open_ ? 1 : 0); }

  // Both go by the oldest blob of the log, which must be sealed.
  uint64_t NextToDestage() const { return written_[log_.front()].live; }
  void Destaged(size_t site);

 private:
  using Fragments = std::bitset<kMaxBlobSize / kFragmentSize>;

  struct Written {
    Instant created;
    uint64_t length = 0;
    uint64_t live = 0;
    std::optional<size_t> site;  // Once it is cold.
  };
  struct Piece {
    size_t site = 0;
    BlobId blob{};
    Range range;
  };

  static Fragments FragmentsOf(Range range);
  std::vector<Piece> ColdPieces(const Request& request) const;
  void AddUnwritten(const Request& request, Range range, std::vector<Piece>& pieces) const;
  void Overwritten(const ExtentMap::Extent& extent);
  void Cache(BlobId blob, Range range);
  void Evict();

  const uint64_t capacity_;
  const uint64_t blob_size_;
  const ColdData& cold_;
  const Timeline& timeline_;

  std::unordered_map<uint64_t, ExtentMap> files_;
  std::vector<Written> written_;  // By BlobId.
  std::deque<uint64_t> log_;      // Oldest first.
  bool open_ = false;             // The last blob of the log takes more.
  uint64_t log_bytes_ = 0;
  uint64_t live_bytes_ = 0;

  std::unordered_map<BlobId, Fragments> cached_;
  uint64_t cached_bytes_ = 0;
  EvictionOrder order_;
};

}  // namespace archivefs::sim
