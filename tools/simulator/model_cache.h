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
#include "policy/destage.h"
#include "shard/format.h"
#include "simulator/cold_data.h"
#include "simulator/extent_map.h"
#include "simulator/timeline.h"
#include "simulator/workload.h"

namespace archivefs::sim {

// The disk I/O that a request needs. All of its bytes are attributed to the first blob that it
// needs.
struct ColdAccess {
  size_t unit = 0;
  BlobId blob{};
  uint64_t offset = 0;  // In the blob.
  uint64_t bytes = 0;
};

// Bytes that have not been written during the run are assumed to be on the data disks, in full
// blobs. Blobs are evicted by the daemon's own EvictionOrder.
class ModelCache {
 public:
  ModelCache(uint64_t capacity, uint64_t blob_size, const ColdData& cold, const Timeline& timeline);

  uint64_t blob_size() const { return blob_size_; }

  // Returns what a read needs from the disks, or nothing if the log and the cache have all of it.
  std::optional<ColdAccess> Miss(const Request& request) const;

  // Returns where a write would go if there were no log.
  ColdAccess InPlace(const Request& request) const;

  // Caches what the request has touched, and counts that as a use.
  void AddToCache(const Request& request);

  // Logs as much of the write as there is room for, from its start, and returns how much that is.
  uint64_t Append(const Request& request);

  uint64_t live_log_bytes() const { return live_bytes_; }

  // Returns a backlog in which only the fields about the log's blobs and space are filled in.
  DestageBacklog MeasureLog() const;

  void Seal() { open_ = false; }

  // Returns the log's sealed blobs, oldest first.
  std::deque<BlobId> SealedBlobs() const;

  // Returns how much of a logged blob has not been overwritten. At 0 the blob has left the log.
  uint64_t LiveBytes(BlobId blob) const { return written_[Raw(blob)].live; }

  // Moves a sealed blob from the log to the read cache, unless it has left the log already.
  void MarkCold(BlobId id, size_t unit);

 private:
  using Fragments = std::bitset<kMaxBlobSize / kFragmentSize>;

  struct WrittenBlob {
    Instant created;
    uint64_t length = 0;
    uint64_t live = 0;
    std::optional<size_t> unit;  // Set once the blob has been destaged.
  };
  struct Piece {
    size_t unit = 0;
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
  std::vector<WrittenBlob> written_;  // By BlobId.
  std::deque<uint64_t> log_;          // Oldest first.
  bool open_ = false;                 // The last blob of the log still takes writes.
  uint64_t log_bytes_ = 0;
  uint64_t live_bytes_ = 0;

  std::unordered_map<BlobId, Fragments> cached_;
  uint64_t cached_bytes_ = 0;
  EvictionOrder order_;
};

}  // namespace archivefs::sim
