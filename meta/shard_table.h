// The shard files on the data disks: those that blobs need, and those that may be unlinked.
#pragma once

#include <optional>
#include <tuple>
#include <vector>

#include "base/ids.h"
#include "base/result.h"
#include "meta/blob_table.h"
#include "meta/disk_table.h"

namespace archivefs {

class Database;

struct Shard {
  BlobId blob{};
  uint32_t index = 0;
  DiskId disk{};
  uint32_t checksum = 0;
  uint64_t size = 0;  // Disk space.
  bool damaged = false;

  static auto Columns(auto& r) {
    return std::tie(r.blob, r.index, r.disk, r.checksum, r.size, r.damaged);
  }
};

struct StoredShard {
  Shard shard;
  uint64_t attempt = 0;  // Its blob's.

  static auto Columns(auto& r) { return std::tie(r.shard, r.attempt); }
};

// The only shard files that are ever unlinked are those listed as garbage. A shard is listed before
// it is written and struck off when its blob takes it, so what stays listed is provably a failed
// attempt.
struct Garbage {
  DiskId disk{};
  BlobId blob{};
  uint64_t attempt = 0;
  uint32_t index = 0;
  uint64_t size = 0;
  uint64_t sequence = 0;  // The commit that stopped needing it; 0 if none ever did.

  static auto Columns(auto& r) {
    return std::tie(r.disk, r.blob, r.attempt, r.index, r.size, r.sequence);
  }
};

// Keeps each disk's counts of shards, of damaged shards and of garbage in step.
class ShardTable {
 public:
  ShardTable(Database& db, CatalogState& state, DiskTable& disks)
      : db_(db), state_(state), disks_(disks) {}

  Result<std::vector<Shard>> Of(BlobId blob) const;  // By index.

  // Lists a shard that is about to be written as garbage.
  Status Announce(const Shard& shard, uint64_t attempt);

  // Moves an announced shard from the garbage to its blob, which must have no shard of that index.
  Status Adopt(const Shard& shard, uint64_t attempt);

  // Turns a blob's shard into garbage, as of the next commit.
  Status Discard(const Shard& shard, uint64_t attempt);

  // Lists a file that the catalog did not know as garbage, as of the next commit.
  Status DiscardUnknown(Garbage file);
  Result<bool> IsGarbage(const Garbage& file) const;  // Goes by its disk and its name.

  // The shards on a disk whose blobs come after `after`, in order; and the one with the last blob.
  Result<std::vector<StoredShard>> On(DiskId disk, BlobId after, size_t limit) const;
  Result<std::optional<StoredShard>> NewestOn(DiskId disk) const;

  // The space of the garbage that has been deleted since the catalog was opened.
  uint64_t collected_bytes() const { return collected_bytes_; }

  Status SetDamaged(const Shard& shard, bool damaged);

  // The first blob after `after` that has a shard on the disk, or a damaged one.
  Result<std::optional<BlobId>> NextBlobOn(DiskId disk, BlobId after, bool damaged_only) const;

  // Returns the garbage on a disk that was given up in commit `sequence` or earlier.
  Result<std::vector<Garbage>> GarbageOn(DiskId disk, uint64_t sequence, size_t limit) const;
  Status Forget(const Garbage& garbage);

  // Drops the rows of announced shards without unlinking their files. A restored catalog needs
  // this, because a commit that it lacks may have adopted those shards.
  Status ForgetAttempts();

 private:
  Result<std::optional<bool>> IsDamaged(const Shard& shard) const;  // Empty if it is not there.
  Status AddGarbage(const Garbage& garbage);

  Database& db_;
  CatalogState& state_;
  DiskTable& disks_;
  uint64_t collected_bytes_ = 0;
};

}  // namespace archivefs
