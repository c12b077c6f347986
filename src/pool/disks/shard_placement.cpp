#include "pool/disks/shard_placement.h"

#include <optional>

namespace archivefs {

std::vector<DiskRoom> WritableRooms(const SpaceAccounting& space, const Catalog& catalog,
                                    const GroupLease& lease, ReserveLevel level,
                                    const std::set<DiskId>& excluded) {
  return space.Rooms(catalog, lease.group(), [&](const Disk& disk) -> std::optional<uint64_t> {
    if (!disk.takes_shards() || !lease.Has(disk.id) || excluded.contains(disk.id)) return {};
    return space.Room(catalog, disk, level);
  });
}

Result<Placement> Place(DiskArray& array, const GroupLease& lease, BlobId blob, uint64_t length,
                        ReserveLevel deepest, const std::set<DiskId>& excluded, uint32_t min_data) {
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  const auto config = array.config.Get();
  std::vector<DiskRoom> rooms;
  for (const ReserveLevel level : {ReserveLevel::kNone, deepest}) {
    // Every disk keeps room back for backups, so a backup uses that room from the start.
    if (deepest == ReserveLevel::kBackups && level != deepest) continue;
    rooms = WritableRooms(array.space, *catalog, lease, level, excluded);
    const std::optional<Stripe> stripe = ChooseStripe(*config, rooms, length, kShardOverhead, blob);
    if (!stripe || stripe->data < min_data) continue;
    Placement placement{stripe->data, stripe->parity};
    for (const Slot slot : stripe->slots) placement.disks.push_back(array.map.DiskAt(slot).value());
    return placement;
  }

  // To choose the error, try again as if every disk had plenty of room. If a stripe fits then, the
  // group lacks room and not disks.
  rooms = WritableRooms(array.space, *catalog, lease, deepest);
  for (DiskRoom& disk : rooms) disk.room = UINT32_MAX;
  if (ChooseStripe(*config, rooms, 1, 0)) {
    return Fail(Code::kNoSpace, "group {} is full", Raw(lease.group()));
  }
  return Fail(Code::kUnavailable, "group {} has {} disks that can be written, {} for parity {}",
              Raw(lease.group()), rooms.size(),
              config->pool.tiered() ? "in too few tiers" : "too few", config->pool.parity);
}

}  // namespace archivefs
