#include "pool/destination.h"

#include "pool/placing.h"

namespace archivefs {
namespace {

enum class Hope { kRoom, kCompaction, kReserve, kDisksReturn };

Result<std::optional<GroupOffer>> OfferOf(Pool& pool, Catalog& catalog, GroupId group,
                                          uint64_t length, Hope hope) {
  if (hope == Hope::kCompaction && TRY(catalog.blobs.Sparse(group, 0, 1)).empty()) return {};
  const auto room = [&](const Disk& disk) -> std::optional<uint64_t> {
    const bool counts =
        hope == Hope::kDisksReturn ? disk.role == DiskRole::kMember : disk.takes_shards();
    if (!counts) return {};
    if (hope == Hope::kRoom) return pool.space().FutureRoom(catalog, disk);
    if (hope == Hope::kCompaction) return disk.ceiling;
    const Space::Dip dip = length == 0 ? Space::Dip::kBackups : Space::Dip::kReserve;
    return pool.space().Room(catalog, disk, dip) + disk.garbage_bytes;
  };
  const auto config = pool.config();
  const std::vector<DiskRoom> rooms = RoomsIn(pool, catalog, group, room);
  const std::optional<Stripe> stripe = ChooseStripe(*config, rooms, length, kShardOverhead);
  if (!stripe) return {};
  return GroupOffer{group, UsableBytes(*config, rooms), stripe->data};
}

}  // namespace

Result<std::optional<Destination>> ChooseDestination(Pool& pool, uint64_t length,
                                                     std::optional<GroupId> current,
                                                     const std::set<Destination>& tried) {
  const std::vector<DiskPowerStatus> power = pool.shelf().spin().Disks();
  const Ledger::Access catalog = pool.ledger().Read();
  for (const Hope hope : {Hope::kRoom, Hope::kCompaction, Hope::kReserve, Hope::kDisksReturn}) {
    const Space::Dip dip = hope < Hope::kReserve ? Space::Dip::kNone : Space::Dip::kReserve;
    std::vector<GroupOffer> offers;
    for (const DiskGroup& group : catalog->disks.groups()) {
      if (tried.contains({group.id, dip})) continue;
      std::optional<GroupOffer> offer = TRY(OfferOf(pool, *catalog, group.id, length, hope));
      if (!offer) continue;
      offer->awake = pool.shelf().IsAwake(*catalog, group.id, power);
      offers.push_back(*offer);
    }
    if (const std::optional<GroupId> group = ChooseGroup(offers, current)) {
      return Destination{*group, dip};
    }
  }
  return std::nullopt;
}

}  // namespace archivefs
