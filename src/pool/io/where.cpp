#include "pool/io/where.h"

#include <sys/stat.h>

#include <algorithm>
#include <optional>
#include <set>

#include "pool/disks/margins.h"
#include "pool/runtime/stored_time.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {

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
  TRY(ForEachFile(array.meta, top, op, [&](const Inode& file) {
    ++where.files;
    return ForEachExtent(array.meta, file.id, kWholeFile, locate);
  }));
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
