#include "pool/disks/space_accounting.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "policy/blob_size.h"
#include "shard/format.h"

namespace archivefs {
namespace {

// What a full blob's shard takes beyond its data: a header, and some rounding.
constexpr uint64_t kTypicalOverhead = 8 * kKiB;

DiskRoom RoomOn(const Disk& disk, Slot slot, uint64_t room) {
  return {slot, room, disk.tier, disk.weight, IdentityOf(disk.name)};
}

}  // namespace

SpaceAccounting::SpaceAccounting(const Catalog& catalog, const LiveConfig& live_config,
                                 const DiskMap& map, uint64_t cache_size)
    : config_(live_config), map_(map) {
  std::vector<uint64_t> limits;
  std::vector<uint64_t> members(catalog.disks.groups().size());
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.role == DiskRole::kGone) continue;
    limits.push_back(Limit(disk));
    ++members[Raw(disk.group)];
  }
  const BlobSize size =
      ChooseBlobSize(config_.Get()->pool, cache_size, std::move(limits), std::ranges::min(members));
  blob_size_ = size.bytes;
  width_ = size.data_shards;
}

SpaceTotals SpaceAccounting::Totals(const Catalog& catalog) {
  Recompute(catalog);
  const uint64_t room = on_disks_.available + catalog.blobs.dead_bytes();
  const uint64_t needed = catalog.blobs.logged_bytes() + reserve_in_use_;
  const uint64_t available = SaturatingSub(room + catalog.blobs.held_bytes(), needed);
  return {std::max(on_disks_.total, available), available, SaturatingSub(room, needed)};
}

Status SpaceAccounting::CheckRoomForCatalog(const Catalog& catalog) {
  Recompute(catalog);
  // The current chain may grow to twice the size of its full copy, and the next full copy is
  // written before it is deleted.
  if (room_for_catalog_ >= 3 * catalog.size()) return {};
  return Fail(Code::kNoSpace, "the pool is full");
}

// Absent disks still count towards the totals. Data that is accepted while they are absent waits in
// the log, or goes to the other disks.
void SpaceAccounting::Recompute(const Catalog& catalog) {
  const std::pair key(catalog.disks.version(), catalog.size());
  if (std::exchange(computed_for_, key) == key) return;
  const auto config = config_.Get();
  const uint64_t shard = blob_size_ / width_;
  const auto payload = [&](uint64_t room) {
    return room - DivideUp(room, shard + kTypicalOverhead) * std::min(room, kTypicalOverhead);
  };
  std::vector<std::vector<DiskRoom>> when_empty(catalog.disks.groups().size());
  std::vector<std::vector<DiskRoom>> left(when_empty.size());
  std::vector<std::vector<DiskRoom>> without_shards(when_empty.size());
  reserve_in_use_ = 0;
  for (const Disk& disk : catalog.disks.all()) {
    const std::optional<Slot> slot = map_.SlotOf(disk.id);
    if (!slot || disk.role != DiskRole::kMember) continue;
    const uint64_t reserved = ReservedBytes(catalog, disk, ReserveLevel::kNone);
    const uint64_t share = SaturatingSub(Limit(disk), reserved);
    when_empty[Raw(disk.group)].push_back(RoomOn(disk, *slot, payload(share)));
    left[Raw(disk.group)].push_back(RoomOn(disk, *slot, payload(FutureRoom(catalog, disk))));
    without_shards[Raw(disk.group)].push_back(
        RoomOn(disk, *slot, SaturatingSub(Limit(disk), disk.shard_bytes)));
    reserve_in_use_ += std::min(SaturatingSub(disk.shard_bytes, share), reserved);
  }
  on_disks_ = {};
  room_for_catalog_ = 0;
  for (size_t group = 0; group < left.size(); ++group) {
    on_disks_.total += UsableBytes(*config, when_empty[group]);
    on_disks_.available += UsableBytes(*config, left[group]);
    room_for_catalog_ = std::max(room_for_catalog_, UsableBytes(*config, without_shards[group]));
  }
}

uint64_t SpaceAccounting::Room(const Catalog& catalog, const Disk& disk, ReserveLevel level) const {
  return SaturatingSub(Limit(disk),
                       ReservedBytes(catalog, disk, level) + disk.shard_bytes + disk.garbage_bytes);
}

uint64_t SpaceAccounting::FutureRoom(const Catalog& catalog, const Disk& disk) const {
  return SaturatingSub(Limit(disk),
                       ReservedBytes(catalog, disk, ReserveLevel::kNone) + disk.shard_bytes);
}

std::vector<DiskRoom> SpaceAccounting::Rooms(const Catalog& catalog, GroupId group,
                                             const RoomOf& room) const {
  std::vector<DiskRoom> rooms;
  for (const Disk& disk : catalog.disks.all()) {
    const std::optional<Slot> slot = disk.group == group ? map_.SlotOf(disk.id) : std::nullopt;
    const std::optional<uint64_t> bytes = slot ? room(disk) : std::nullopt;
    if (bytes) rooms.push_back(RoomOn(disk, *slot, *bytes));
  }
  return rooms;
}

std::vector<DiskRoom> SpaceAccounting::FutureRooms(
    const Catalog& catalog, GroupId group, const std::function<bool(const Disk&)>& include) const {
  return Rooms(catalog, group, [&](const Disk& disk) -> std::optional<uint64_t> {
    if (!disk.takes_shards() || (include && !include(disk))) return {};
    return FutureRoom(catalog, disk);
  });
}

uint64_t SpaceAccounting::backup_slack() const { return std::min(kMiB, blob_size_ / width_ / 4); }

uint64_t SpaceAccounting::Limit(const Disk& disk) const {
  const std::optional<Slot> slot = map_.SlotOf(disk.id);
  if (!slot) return 0;
  return std::min(disk.capacity_limit, config_.Get()->disks[*slot].capacity.value_or(UINT64_MAX));
}

uint64_t SpaceAccounting::ReservedBytes(const Catalog& catalog, const Disk& disk,
                                        ReserveLevel level) const {
  if (level == ReserveLevel::kBackups) return disk.backup_bytes;
  // There must be room for two chains of backups, each a full copy and as much again in changes.
  const uint64_t copy = catalog.size() / width_ + kShardOverhead;
  const uint64_t backups = std::max(disk.backup_bytes, 2 * (2 * copy + backup_slack()));
  if (level == ReserveLevel::kReserve) return backups;
  // The reserve holds one shard to finish destaging, and one to compact. When the small disks are
  // full, stripes are narrower and shards are larger, so a large disk reserves up to two whole
  // blobs.
  const uint64_t two_shards = 2 * (blob_size_ / width_ + kShardOverhead);
  return backups + std::max(two_shards, std::min(Limit(disk) / kShardsOnDisk, 2 * blob_size_));
}

}  // namespace archivefs
