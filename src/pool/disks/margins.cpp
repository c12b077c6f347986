#include "pool/disks/margins.h"

#include <algorithm>
#include <tuple>

namespace archivefs {
namespace {

DiskSet DisksWithDamage(const Catalog& catalog) {
  DiskSet disks;
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.damaged_shards > 0) disks.insert(disk.id);
  }
  return disks;
}

Result<std::optional<Endangered>> NextEndangered(MetaStore& meta, BlobCursor& cursor,
                                                 const DiskSet& absent) {
  const MetaStore::ReadTxn catalog = meta.Lock();
  const std::optional<BlobId> id = TRY(cursor.Next(*catalog));
  if (!id) return std::nullopt;
  const Blob blob = TRY(catalog->blobs.Get(*id));
  const std::vector<Shard> shards = TRY(catalog->shards.Of(*id));
  return Endangered{blob.id, blob.length, MarginOf(blob, shards, absent)};
}

// Returns the least of `least` and the margins of the cursor's blobs. It looks no further once that
// has fallen to `floor`.
Result<int64_t> LeastMargin(MetaStore& meta, BlobCursor cursor, const DiskSet& absent,
                            int64_t least, int64_t floor) {
  while (least > std::max<int64_t>(floor, 0)) {
    const std::optional<Endangered> next = TRY(NextEndangered(meta, cursor, absent));
    if (!next) break;
    least = std::min<int64_t>(least, next->margin);
  }
  return least;
}

// The most shards of one stripe that can be on the group's disks for which `counts` is true. In the
// tiered layout, a stripe has one shard in each tier.
uint32_t CountPlaces(const Catalog& catalog, GroupId group, const auto& counts) {
  bool tiered = false;
  uint32_t disks = 0;
  std::set<uint32_t> tiers;
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.group != group) continue;
    tiered = tiered || disk.tier > 0;
    if (!counts(disk)) continue;
    ++disks;
    tiers.insert(disk.tier);
  }
  return tiered ? static_cast<uint32_t>(tiers.size()) : disks;
}

}  // namespace

DiskSet AbsentDisks(const Catalog& catalog, DiskSet also) {
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.out_of_reach()) also.insert(disk.id);
  }
  return also;
}

uint32_t MaxShardsOn(const Catalog& catalog, GroupId group, const DiskSet& disks) {
  return CountPlaces(catalog, group, [&](const Disk& disk) {
    return disk.shard_files > 0 && disks.contains(disk.id);
  });
}

int32_t MarginOf(const Blob& blob, std::span<const Shard> shards, const DiskSet& absent) {
  const auto lacking = std::ranges::count_if(
      shards, [&](const Shard& shard) { return shard.damaged || absent.contains(shard.disk); });
  return static_cast<int32_t>(blob.parity - lacking);
}

Result<std::optional<BlobId>> BlobCursor::Next(const Catalog& catalog) {
  for (; !disks_.empty(); disks_.erase(disks_.begin())) {
    const DiskId disk = *disks_.begin();
    if (catalog.disks[disk].group != group_) continue;
    const std::optional<BlobId> blob =
        TRY(catalog.shards.NextBlobOn(disk, after_, which_ == Shards::kDamaged));
    after_ = blob.value_or(BlobId{});
    if (blob) return blob;
  }
  return std::nullopt;
}

Result<std::vector<Endangered>> FindEndangered(MetaStore& meta, GroupId group,
                                               const DiskSet& absent) {
  const DiskSet damaged = DisksWithDamage(*meta.Lock());
  std::vector<Endangered> blobs;
  std::set<BlobId> listed;
  for (BlobCursor cursor : {BlobCursor(group, absent, BlobCursor::Shards::kAny),
                            BlobCursor(group, damaged, BlobCursor::Shards::kDamaged)}) {
    while (const std::optional<Endangered> next = TRY(NextEndangered(meta, cursor, absent))) {
      if (listed.insert(next->blob).second) blobs.push_back(*next);
    }
  }
  std::ranges::sort(blobs, {}, [](const Endangered& e) { return std::tuple(e.margin, e.blob); });
  return blobs;
}

Result<GroupProtection> MeasureProtection(MetaStore& meta, GroupId group, const DiskSet& absent,
                                          uint32_t configured_parity) {
  GroupProtection protection;
  DiskSet damaged;
  uint32_t most_absent = 0;
  uint32_t most_lacking = 0;
  {
    const MetaStore::ReadTxn catalog = meta.Lock();
    protection.least_parity = TRY(catalog->blobs.LeastParity(group));
    if (!protection.least_parity) {
      const uint32_t away = CountPlaces(*catalog, group, [&](const Disk& disk) {
        return disk.role != DiskRole::kGone && absent.contains(disk.id);
      });
      return GroupProtection{configured_parity - std::min(configured_parity, away)};
    }
    if (catalog->blobs.HasLosses(group)) return protection;
    damaged = DisksWithDamage(*catalog);
    DiskSet lacking = absent;
    lacking.insert(damaged.begin(), damaged.end());
    most_absent = MaxShardsOn(*catalog, group, absent);
    most_lacking = MaxShardsOn(*catalog, group, lacking);
  }
  // The first pass may stop before it meets a blob that is also damaged. The second finds those.
  const int64_t parity = *protection.least_parity;
  const BlobCursor on_absent(group, absent, BlobCursor::Shards::kAny);
  const BlobCursor with_damage(group, damaged, BlobCursor::Shards::kDamaged);
  int64_t least = TRY(LeastMargin(meta, on_absent, absent, parity, parity - most_absent));
  least = TRY(LeastMargin(meta, with_damage, absent, least, parity - most_lacking));
  protection.failures_survivable = static_cast<uint32_t>(std::max<int64_t>(least, 0));
  return protection;
}

}  // namespace archivefs
