// The table of blobs: where each blob is stored, and how many of its bytes files still use.
#pragma once

#include <functional>
#include <optional>
#include <set>
#include <tuple>
#include <vector>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/result.h"
#include "meta/tree/row_cache.h"
#include "meta/tree/state.h"

namespace archivefs {

class Database;

enum class BlobState { kOpen = 0, kSealed = 1, kCold = 2 };

struct Blob {
  BlobId id{};
  BlobState state = BlobState::kOpen;
  uint64_t length = 0;
  uint32_t tail_checksum = 0;  // LogTail::checksum, while the blob is in the log.
  uint64_t live = 0;           // The bytes that some extent of the tree or of a snapshot points to.
  bool shared = false;         // Extents may overlap in it.
  int64_t created = 0;
  // The remaining fields are set when the blob becomes cold.
  GroupId group{};
  uint64_t attempt = 0;
  uint32_t data = 0;
  uint32_t parity = 0;
  // Scrubs take the blobs with the lowest numbers first. It does not come from the clock, which may
  // be wrong.
  int64_t scrub_order = 0;
  uint32_t shard_version = 0;  // The ShardSet::version in which its shards were written.

  // The part of `live` that only the recovery point, the pending snapshot and deleted snapshots
  // point to.
  uint64_t held = 0;
  int64_t verified = 0;  // When a cold blob was written, or all of its shards were last read.
  uint64_t retained =
      0;  // The part of `live` that named snapshots point to, and the tree does not.

  bool cold() const { return state == BlobState::kCold; }

  static auto Columns(auto& r) {
    return std::tie(r.id, r.state, r.length, r.tail_checksum, r.live, r.shared, r.created, r.group,
                    r.attempt, r.data, r.parity, r.scrub_order, r.shard_version, r.held, r.verified,
                    r.retained);
  }
};

// Bytes of a blob that no copy or shard could supply at the last attempt to read them.
struct Loss {
  BlobId blob{};
  Range range;

  static auto Columns(auto& r) { return std::tie(r.blob, r.range.offset, r.range.length); }
};

class BlobTable {
 public:
  BlobTable(Database& db, CatalogState& state) : db_(db), state_(state) {}

  Status LoadTotals();
  uint64_t logged_bytes() const { return logged_bytes_; }  // Live bytes of blobs in the log.
  uint64_t dead_bytes() const { return dead_bytes_; }      // Bytes that compaction could free.
  // The blobs in the log that have live bytes or may still get some.
  uint64_t logged_blobs() const { return logged_blobs_; }

  // What the next recovery point will set free, in the log and on the data disks.
  uint64_t held_bytes() const { return held_bytes_; }
  // What deleting all named snapshots would set free.
  uint64_t retained_bytes() const { return retained_bytes_; }

  BlobId NewId() { return BlobId{state_.next_blob++}; }

  Result<std::optional<Blob>> Find(BlobId id) const;
  Result<Blob> Get(BlobId id) const;
  Status Insert(const Blob& blob);
  Status Modify(BlobId id, const std::function<void(Blob&)>& change);
  Status Remove(const Blob& blob);  // The caller has discarded the blob's shards.

  // Returns a Blob::scrub_order that is higher than any other.
  int64_t NextScrubOrder() { return ++last_scrub_order_; }
  // Puts a blob last in the order of scrubs, and sets Blob::verified if `verified` is given.
  Status MarkScrubbed(BlobId id, std::optional<int64_t> verified);

  // Stores the changes to open blobs, which are held in memory. The catalog does this before it
  // commits.
  Status Flush();

  // The open and sealed blobs, oldest first.
  Result<std::vector<Blob>> Logged() const;

  // The sealed and cold blobs that no extent points to, and to which none is being moved.
  Result<std::vector<Blob>> Dead() const;

  // These queries select among a group's cold blobs. Sparse returns those of which at least
  // `dead_percent` is dead, emptiest first. Sparse and Shorter leave out blobs with losses.
  Result<std::vector<Blob>> Sparse(GroupId group, uint32_t dead_percent, size_t limit) const;
  Result<std::vector<Blob>> Shorter(GroupId group, uint64_t length, size_t limit) const;
  Result<std::vector<Blob>> After(GroupId group, BlobId after, size_t limit) const;
  Result<uint64_t> ColdBytes(GroupId group) const;
  Result<uint64_t> CountCold(GroupId group) const;
  // The next blobs in the order of scrubs, from the start or after one that this has returned.
  Result<std::vector<Blob>> InScrubOrder(GroupId group, const std::optional<Blob>& after,
                                         size_t limit) const;

  // Each of these three reads one row. They are empty if the group has no such cold blob.
  Result<std::optional<uint32_t>> LeastParity(GroupId group) const;
  Result<std::optional<uint32_t>> LeastDataShards(GroupId group) const;
  Result<std::optional<int64_t>> EarliestVerified(GroupId group, int64_t not_before) const;

  // The length of all blobs from this id on, apart from what open blobs have gained since the last
  // commit.
  Result<uint64_t> BytesFrom(BlobId first) const;

  Result<std::vector<Loss>> Losses() const;
  Result<std::vector<Loss>> LossesOf(BlobId blob) const;
  Status AddLoss(const Loss& loss);
  Status ClearLosses(BlobId blob);
  std::optional<BlobId> NextWithLosses(BlobId after) const;
  bool HasLosses(GroupId group) const { return groups_with_losses_.contains(group); }

 private:
  RowCache<Blob>::Entry* Cached(BlobId id) const;
  Status Store(const Blob& blob);
  void UpdateTotals(const Blob& blob, bool add);
  Status SetHasLosses(BlobId id, bool has_losses);

  Database& db_;
  CatalogState& state_;
  // Holds the open blobs. Of the queries that return lists, only Logged can match an open blob.
  mutable RowCache<Blob> open_;
  uint64_t logged_bytes_ = 0;
  uint64_t logged_blobs_ = 0;
  uint64_t dead_bytes_ = 0;
  uint64_t held_bytes_ = 0;
  uint64_t retained_bytes_ = 0;
  // Blobs with a row in `losses`. Compaction cannot rewrite them, so dead_bytes_ leaves them out.
  std::set<BlobId> with_losses_;
  std::multiset<GroupId> groups_with_losses_;  // The group of each cold one among them.
  int64_t last_scrub_order_ = 0;
};

}  // namespace archivefs
