// Blobs: where each is, and how much of it is still wanted.
#pragma once

#include <functional>
#include <optional>
#include <set>
#include <tuple>
#include <vector>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/result.h"
#include "meta/row_cache.h"
#include "meta/state.h"

namespace archivefs {

class Database;

enum class BlobState { kOpen = 0, kSealed = 1, kCold = 2 };

struct Blob {
  BlobId id{};
  BlobState state = BlobState::kOpen;
  uint64_t length = 0;
  uint32_t tail_checksum = 0;  // While it is logged.
  uint64_t live = 0;           // The bytes that some extent points to.
  bool shared = false;         // Extents may overlap in it.
  int64_t created = 0;
  // The rest is set once it is cold.
  GroupId group{};
  uint64_t attempt = 0;
  uint32_t data = 0;
  uint32_t parity = 0;
  int64_t scrubbed = 0;        // When it was written or last verified, in microseconds.
  uint32_t shard_version = 0;  // The ShardSet::version in which its shards were written.

  bool cold() const { return state == BlobState::kCold; }

  static auto Columns(auto& r) {
    return std::tie(r.id, r.state, r.length, r.tail_checksum, r.live, r.shared, r.created, r.group,
                    r.attempt, r.data, r.parity, r.scrubbed, r.shard_version);
  }
};

// Bytes of a blob that could be read from nowhere when they were last tried.
struct Loss {
  BlobId blob{};
  Range range;

  static auto Columns(auto& r) { return std::tie(r.blob, r.range.offset, r.range.length); }
};

class BlobTable {
 public:
  BlobTable(Database& db, CatalogState& state) : db_(db), state_(state) {}

  Status LoadTotals();
  uint64_t logged_bytes() const { return logged_bytes_; }  // Live, and not yet cold.
  uint64_t dead_bytes() const { return dead_bytes_; }      // What compaction could free.

  BlobId NewId() { return BlobId{state_.next_blob++}; }

  Result<std::optional<Blob>> Find(BlobId id) const;
  Result<Blob> Get(BlobId id) const;
  Status Insert(const Blob& blob);
  Status Modify(BlobId id, const std::function<void(Blob&)>& change);
  Status Remove(const Blob& blob);  // Its shards must be gone.
  Status SetScrubbed(BlobId id, int64_t time);

  // Stores the changes to open blobs, which are held in memory. The catalog does this before it
  // commits.
  Status Flush();

  // Oldest first.
  Result<std::vector<Blob>> Logged() const;

  // Closed blobs that no extent points to.
  Result<std::vector<Blob>> Dead() const;

  // Cold blobs of a group. Sparse gives those with at least `dead_percent` dead, emptiest first.
  Result<std::vector<Blob>> Sparse(GroupId group, uint32_t dead_percent, size_t limit) const;
  Result<std::vector<Blob>> Shorter(GroupId group, uint64_t length, size_t limit) const;
  Result<std::vector<Blob>> ScrubbedBefore(GroupId group, int64_t time, size_t limit) const;
  Result<std::vector<Blob>> After(GroupId group, BlobId after, size_t limit) const;
  Result<uint64_t> ColdBytes(GroupId group) const;

  Result<std::vector<Loss>> Losses() const;
  Result<std::vector<Loss>> LossesOf(BlobId blob) const;
  Status AddLoss(const Loss& loss);
  Status ClearLosses(BlobId blob);

 private:
  RowCache<Blob>::Entry* Cached(BlobId id) const;
  Status Store(const Blob& blob);
  void Count(const Blob& blob, bool add);
  Status SetHasLosses(BlobId id, bool has_losses);

  Database& db_;
  CatalogState& state_;
  mutable RowCache<Blob> open_;  // No query but Logged looks at an open blob.
  uint64_t logged_bytes_ = 0;
  uint64_t dead_bytes_ = 0;
  std::set<BlobId> with_losses_;  // These cannot be rewritten whole, so nothing in them is freed.
};

}  // namespace archivefs
