// How many more shards the cold blobs can lose. Nothing here touches a data disk, and the functions
// that take a MetaStore hold its lock for one blob at a time.
#pragma once

#include <optional>
#include <set>
#include <span>
#include <vector>

#include "pool/txn/meta_store.h"

namespace archivefs {

using DiskSet = std::set<DiskId>;

// The disks that are out of reach by the catalog's record, and those of `also`.
DiskSet AbsentDisks(const Catalog& catalog, DiskSet also = {});

// The most shards that one blob of the group can have on `disks`.
uint32_t MaxShardsOn(const Catalog& catalog, GroupId group, const DiskSet& disks);

// Goes through the blobs that have a shard on some disks. A blob comes once for each such shard.
// The catalog may change between calls. Not thread-safe.
class BlobCursor {
 public:
  enum class Shards { kAny, kDamaged };

  // Leaves out those of `disks` that are not in the group.
  BlobCursor(GroupId group, DiskSet disks, Shards which)
      : group_(group), disks_(std::move(disks)), which_(which) {}

  // Empty after the last blob.
  Result<std::optional<BlobId>> Next(const Catalog& catalog);

 private:
  const GroupId group_;
  DiskSet disks_;  // Those that are not finished. The first is the present one.
  const Shards which_;
  BlobId after_{};
};

// The blob's parity, less its shards that are absent or damaged. A blob whose margin is negative
// may still be readable, because damage is seldom to a whole shard.
int32_t MarginOf(const Blob& blob, std::span<const Shard> shards, const DiskSet& absent);

// A cold blob that lacks some shards.
struct Endangered {
  BlobId blob{};
  uint64_t length = 0;
  int32_t margin = 0;
};

// The group's blobs with a shard that is damaged or on one of `absent`, the most endangered first.
Result<std::vector<Endangered>> FindEndangered(MetaStore& meta, GroupId group,
                                               const DiskSet& absent);

struct GroupProtection {
  // The least margin of any blob, and 0 if that is negative or some bytes are lost. A group without
  // data is taken to have one blob with the configured parity and a shard on each disk.
  uint32_t failures_survivable = 0;
  std::optional<uint32_t> least_parity;  // Empty if the group holds no data.
};

// It stops at the first blob that is as endangered as any can be, which is usually the first that
// it looks at. It looks at none if no disk is absent and no shard is damaged.
Result<GroupProtection> MeasureProtection(MetaStore& meta, GroupId group, const DiskSet& absent,
                                          uint32_t configured_parity);

}  // namespace archivefs
