#include "pool/maintenance/group_shape.h"

#include <algorithm>
#include <bit>
#include <vector>

#include "placement/stripe.h"
#include "shard/format.h"

namespace archivefs {
namespace {

// Stranded room is worth moving shards for if it is this many blobs, and this fraction of the room.
constexpr uint64_t kStrandedBlobs = 4;
constexpr uint64_t kStrandedShare = 10;

// Tiers and `max_shards` may leave some disks emptier than the rest for good.
bool MayBeUnevenByDesign(const Config& config, const std::vector<DiskRoom>& rooms) {
  const auto is_limited = [&](size_t domain) {
    return config.domains[domain].max_shards.has_value();
  };
  return config.pool.tiered() || std::ranges::any_of(rooms, [&](const DiskRoom& disk) {
           return std::ranges::any_of(config.disks[disk.slot].domains, is_limited);
         });
}

// The disks' rooms after shards have moved from those with least room to those with most. No disk
// gets more than the fullest has now, since a disk can take only one shard of each blob.
std::vector<DiskRoom> EvenRooms(std::vector<DiskRoom> rooms, const std::vector<uint64_t>& loads) {
  const uint64_t most = std::ranges::max(loads);
  const auto room_at = [&](size_t disk, uint64_t level) {
    const uint64_t when_empty = rooms[disk].room + loads[disk];
    return std::clamp(level, SaturatingSub(when_empty, most), when_empty);
  };
  uint64_t total = 0;
  for (const DiskRoom& disk : rooms) total += disk.room;
  // This is a binary search for the highest level at which the total room is no more than it was.
  uint64_t level = 0;
  for (uint64_t step = std::bit_floor(total); step > 0; step /= 2) {
    uint64_t sum = 0;
    for (size_t disk = 0; disk < rooms.size(); ++disk) sum += room_at(disk, level + step);
    if (sum <= total) level += step;
  }
  for (size_t disk = 0; disk < rooms.size(); ++disk) rooms[disk].room = room_at(disk, level);
  return rooms;
}

uint64_t StrandedBytes(const DiskArray& array, const Catalog& catalog,
                       const std::vector<DiskRoom>& rooms) {
  const auto config = array.config.Get();
  if (rooms.empty() || MayBeUnevenByDesign(*config, rooms)) return 0;
  std::vector<uint64_t> loads;
  loads.reserve(rooms.size());
  for (const DiskRoom& disk : rooms)
    loads.push_back(catalog.disks[array.map.DiskAt(disk.slot).value()].shard_bytes);
  const uint64_t evened = UsableBytes(*config, EvenRooms(rooms, loads));
  const uint64_t stranded = SaturatingSub(evened, UsableBytes(*config, rooms));
  const uint64_t least =
      std::max(kStrandedBlobs * array.space.blob_size(), evened / kStrandedShare);
  return stranded > least ? stranded : 0;
}

}  // namespace

uint32_t WidthOfMembers(const DiskArray& array, const Catalog& catalog, GroupId group,
                        const std::set<DiskId>& without) {
  const auto plenty = [&](const Disk& disk) -> std::optional<uint64_t> {
    if (disk.role != DiskRole::kMember || without.contains(disk.id)) return {};
    return UINT32_MAX;
  };
  const std::vector<DiskRoom> rooms = array.space.Rooms(catalog, group, plenty);
  return ChooseStripe(*array.config.Get(), rooms, 1, 0).value_or(Stripe{}).data;
}

bool IsBeingEmptied(const DiskArray& array, const Catalog& catalog, GroupId group) {
  const auto retires = [&](const Disk& disk) {
    return disk.group == group && disk.role == DiskRole::kRetiring;
  };
  return std::ranges::any_of(catalog.disks.all(), retires) && !CanHoldStripe(array, catalog, group);
}

bool HasAbsentDisk(const Catalog& catalog, GroupId group) {
  return std::ranges::any_of(catalog.disks.all(), [&](const Disk& disk) {
    return disk.group == group && disk.role == DiskRole::kMember && !disk.takes_shards();
  });
}

Result<StripeReport> MeasureStripes(const DiskArray& array, const Catalog& catalog, GroupId group) {
  StripeReport report;
  report.least_data = TRY(catalog.blobs.LeastDataShards(group));
  report.possible_data = WidthOfMembers(array, catalog, group);
  const std::vector<DiskRoom> rooms = array.space.FutureRooms(catalog, group);
  report.data_today =
      ChooseStripe(*array.config.Get(), rooms, array.space.blob_size(), kShardOverhead)
          .value_or(Stripe{})
          .data;
  report.stranded_bytes = StrandedBytes(array, catalog, rooms);
  return report;
}

}  // namespace archivefs
