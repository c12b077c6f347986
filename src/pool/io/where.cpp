#include "pool/io/where.h"

#include <sys/stat.h>

#include <algorithm>
#include <optional>
#include <set>

#include "pool/disks/margins.h"
#include "pool/runtime/stored_time.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {

namespace {

// Visits the extents of each file at or below `top`, and counts the files. A file with several
// names is taken once. Above the snapshots' roots, so are the bytes that several of their files
// share.
Status ForEachExtentOnce(MetaStore& meta, InodeId top, const OpContext& op, uint64_t& files,
                         const std::function<Status(const Extent&)>& visit) {
  const bool spans_snapshots = top == kHiddenDirectory || top == kSnapshotsDirectory;
  std::set<InodeId> linked;
  std::map<BlobId, RangeSet> visited;
  const auto visit_new_parts = [&](const Extent& extent) -> Status {
    if (!spans_snapshots) return visit(extent);
    RangeSet& ranges = visited[extent.blob];
    if (ranges.BytesWithin(extent.in_blob()) == extent.length) return {};
    for (const Range& part : RangeSet{extent.in_blob()}.Without(ranges)) {
      TRY(visit(extent.ClipInBlob(part)));
    }
    ranges.Add(extent.in_blob());
    return {};
  };
  return ForEachFile(meta, top, op, [&](const Inode& file) -> Status {
    if (file.links > 1 && !linked.insert(file.id).second) return {};
    ++files;
    return ForEachExtent(meta, file.id, kWholeFile, visit_new_parts);
  });
}

}  // namespace

Result<DataLocation> Where(DiskArray& array, BlobStore& store, InodeId top, const OpContext& op) {
  DataLocation where;
  std::set<GroupId> groups;
  std::set<GroupId> needed;
  std::set<DiskId> holders;
  const DiskSet unmounted = KeysOf(TRY(array.mounts.FindUnmounted()));
  const DiskSet absent = AbsentDisks(*array.meta.Lock(), unmounted);
  const int64_t now = array.meta.Now().seconds;
  int64_t verified = now;
  bool verified_is_known = true;
  std::optional<Blob> blob;  // The previous extent's blob. The next extent is usually in it too.
  const auto locate = [&](const Extent& extent) -> Status {
    if (!blob || blob->id != extent.blob) {
      const MetaStore::ReadTxn catalog = array.meta.Lock();
      blob = TRY(catalog->blobs.Find(extent.blob));
      const std::vector<Shard> shards = TRY(catalog->shards.Of(extent.blob));
      for (const Shard& shard : shards) holders.insert(shard.disk);
      if (blob && blob->cold()) {
        const auto margin = static_cast<uint32_t>(std::max(MarginOf(*blob, shards, absent), 0));
        where.failures_survivable = std::min(where.failures_survivable.value_or(margin), margin);
        verified = std::min(verified, blob->verified);
        verified_is_known = verified_is_known && IsPlausibleTime(blob->verified, now);
      }
    }
    if (!blob) return {};
    if (!blob->cold()) {
      where.logged_bytes += extent.length;
      return {};
    }
    uint64_t cold = 0;
    for (const Range& gap : store.Missing(blob->id, extent.in_blob())) cold += gap.length;
    where.cold_bytes += cold;
    where.cached_bytes += extent.length - cold;
    where.bytes_by_shape[{blob->data, blob->parity}] += extent.length;
    groups.insert(blob->group);
    if (cold > 0) needed.insert(blob->group);
    return {};
  };
  TRY(ForEachExtentOnce(array.meta, top, op, where.files, locate));
  if (!groups.empty() && verified_is_known) where.last_verified = Timestamp{verified};
  where.groups.assign(groups.begin(), groups.end());
  array.manager.spin().AwaitFirstQuery();
  const std::vector<DiskPowerStatus> power = array.manager.spin().Disks();
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  std::erase_if(needed, [&](GroupId group) { return array.map.CanRead(*catalog, group, power); });
  for (const Disk& disk : catalog->disks.all()) {
    const std::optional<Slot> slot = array.map.SlotOf(disk.id);
    if (!slot || *slot >= power.size()) continue;
    if (holders.contains(disk.id)) where.disks.push_back(disk.name);
    if (needed.contains(disk.group) && power[*slot].state != PowerState::kActive) {
      where.wakes.push_back(disk.name);
    }
  }
  return where;
}

}  // namespace archivefs
