#include "pool/disks/destination.h"

#include <vector>

namespace archivefs {
namespace {

// The kinds of group that ChooseDestination looks for, in order of preference.
enum class Fallback { kRoom, kCompaction, kReserve, kDisksReturn };

Result<std::optional<GroupOffer>> OfferOf(DiskArray& array, const Catalog& catalog, GroupId group,
                                          uint64_t length, Fallback fallback) {
  if (fallback == Fallback::kCompaction && TRY(catalog.blobs.Sparse(group, 0, 1)).empty())
    return {};
  const auto room = [&](const Disk& disk) -> std::optional<uint64_t> {
    const bool counts =
        fallback == Fallback::kDisksReturn ? disk.role == DiskRole::kMember : disk.takes_shards();
    if (!counts) return {};
    if (fallback == Fallback::kRoom) return array.space.FutureRoom(catalog, disk);
    if (fallback == Fallback::kCompaction) return disk.capacity_limit;
    const ReserveLevel level = length == 0 ? ReserveLevel::kBackups : ReserveLevel::kReserve;
    return array.space.Room(catalog, disk, level) + disk.garbage_bytes;
  };
  const auto config = array.config.Get();
  const std::vector<DiskRoom> rooms = array.space.Rooms(catalog, group, room);
  const std::optional<Stripe> stripe = ChooseStripe(*config, rooms, length, kShardOverhead);
  if (!stripe) return {};
  return GroupOffer{group, UsableBytes(*config, rooms), stripe->data};
}

}  // namespace

Result<std::optional<Destination>> ChooseDestination(DiskArray& array, uint64_t length,
                                                     std::optional<GroupId> current,
                                                     const std::set<Destination>& tried) {
  const std::vector<DiskPowerStatus> power = array.manager.spin().Disks();
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  for (const Fallback fallback :
       {Fallback::kRoom, Fallback::kCompaction, Fallback::kReserve, Fallback::kDisksReturn}) {
    const ReserveLevel level =
        fallback < Fallback::kReserve ? ReserveLevel::kNone : ReserveLevel::kReserve;
    std::vector<GroupOffer> offers;
    for (const DiskGroup& group : catalog->disks.groups()) {
      if (tried.contains({group.id, level})) continue;
      std::optional<GroupOffer> offer = TRY(OfferOf(array, *catalog, group.id, length, fallback));
      if (!offer) continue;
      offer->awake = array.map.IsAwake(*catalog, group.id, power);
      offers.push_back(*offer);
    }
    if (const std::optional<GroupId> group = ChooseGroup(offers, current)) {
      return Destination{*group, level};
    }
  }
  return std::nullopt;
}

}  // namespace archivefs
