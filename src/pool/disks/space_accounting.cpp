#include "pool/disks/space_accounting.h"

#include <algorithm>
#include <bit>
#include <optional>
#include <utility>

#include "cache/blob_store.h"
#include "policy/blob_size.h"
#include "pool/txn/snapshots.h"
#include "shard/format.h"

namespace archivefs {
namespace {

// What a full blob's shard takes beyond its data: a header, and some rounding.
constexpr uint64_t kTypicalOverhead = 8 * kKiB;

constexpr uint64_t kMaxChainLength = 4096;
// On a disk with few inodes, the backups get one in kInodesPerBackupFile, and chains are shorter.
constexpr uint64_t kInodesPerBackupFile = 8;
constexpr uint64_t kMinBackupFiles = 4;

constexpr uint64_t kMinReserveFileBytes = 64 * kKiB;

DiskRoom RoomOn(const Disk& disk, Slot slot, uint64_t room) {
  return {slot, room, disk.tier, disk.weight, IdentityOf(disk.name)};
}

// The most that a full copy of the catalog can take. A free page is blanked, and compresses to a
// few bytes. The result is rounded up by less than 1 %, so that it does not change with every new
// page.
uint64_t MaxCopyLength(const Catalog& catalog) {
  const uint64_t bytes = catalog.used_size() + (catalog.size() - catalog.used_size()) / 128;
  return RoundUp(bytes, std::max<uint64_t>(std::bit_floor(bytes) / 128, 1));
}

// The space that the group's current chain takes on one of its disks.
uint64_t ChainBytesOn(const Catalog& catalog, const Disk& disk) {
  const DiskGroup& group = catalog.disks[disk.group];
  return std::min(disk.backup_bytes, group.copy_bytes + group.change_bytes);
}

bool IsEmptyingDisk(const Catalog& catalog, GroupId group, const std::set<DiskId>& leaving) {
  return std::ranges::any_of(catalog.disks.all(), [&](const Disk& disk) {
    const bool leaves = disk.role == DiskRole::kRetiring || leaving.contains(disk.id);
    return disk.group == group && leaves && disk.shard_bytes > 0;
  });
}

// How many blobs a group can take, if `inodes` has each disk's free inodes as its `room`.
uint64_t BlobsForInodes(const Config& config, std::vector<DiskRoom> inodes) {
  // UsableBytes keeps 1/256 back and rounds down, so an inode goes in as 256 * 256 + 1 bytes and
  // comes out as 255 * 256 and a fraction.
  constexpr uint64_t kIn = uint64_t{256} * 256 + 1;
  constexpr uint64_t kOut = uint64_t{255} * 256;
  for (DiskRoom& disk : inodes) disk.room = std::min(disk.room, kUnlimitedInodes) * kIn;
  const auto width =
      std::clamp<uint64_t>(SaturatingSub(inodes.size(), config.pool.parity), 1, config.pool.data);
  return UsableBytes(config, inodes) / width / kOut;
}

}  // namespace

SpaceAccounting::SpaceAccounting(const Catalog& catalog, const LiveConfig& live_config,
                                 const DiskMap& map, uint64_t cache_size)
    : config_(live_config), map_(map) {
  Reconfigure(catalog, cache_size);
}

void SpaceAccounting::Reconfigure(const Catalog& catalog, uint64_t cache_size) {
  cache_size_ = cache_size;
  std::vector<uint64_t> limits;
  std::vector<uint64_t> members(catalog.disks.groups().size());
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.role == DiskRole::kGone) continue;
    limits.push_back(Limit(disk).bytes);
    ++members[Raw(disk.group)];
  }
  // A group that has left, or is too small for a stripe, gets no blobs.
  const uint32_t parity = config_.Get()->pool.parity;
  const uint64_t largest = std::ranges::max(members);
  std::ranges::replace_if(
      members, [&](uint64_t count) { return count <= parity; }, largest);
  const BlobSize size =
      ChooseBlobSize(config_.Get()->pool, cache_size, std::move(limits), std::ranges::min(members));
  blob_size_ = size.bytes;
  width_ = size.data_shards;
  summary_ = {};
}

SpaceTotals SpaceAccounting::Totals(const Catalog& catalog) const {
  const Summary& summary = Summarize(catalog);
  const uint64_t demand = Demand(catalog);
  // What the recovery point holds is set free only once the log has found room.
  const uint64_t released = LogFitsWithReserve(catalog) ? catalog.blobs.held_bytes() : 0;
  const uint64_t available = SaturatingSub(Supply(catalog, released), demand);
  return {std::max(summary.on_disks.total, available), available,
          SaturatingSub(Supply(catalog), demand)};
}

// The room for file data, counting what compaction would free once `released` more bytes are dead.
uint64_t SpaceAccounting::Supply(const Catalog& catalog, uint64_t released) const {
  return Supply(catalog, Summarize(catalog), released);
}

uint64_t SpaceAccounting::Supply(const Catalog& catalog, const Summary& summary,
                                 uint64_t released) const {
  const uint64_t freeable =
      SaturatingSub(catalog.blobs.dead_bytes() + released, summary.allowance_in_use);
  return std::min(summary.on_disks.available + freeable,
                  summary.blobs * blob_size_ + summary.reserve_in_use);
}

// The part of Supply that is spoken for. Supply allows for the headers of full blobs only.
uint64_t SpaceAccounting::Demand(const Catalog& catalog) const {
  return Demand(catalog, Summarize(catalog));
}

uint64_t SpaceAccounting::Demand(const Catalog& catalog, const Summary& summary) const {
  const uint64_t logged = catalog.blobs.logged_bytes();
  const uint64_t short_blobs = SaturatingSub(catalog.blobs.logged_blobs(), logged / blob_size_ + 1);
  return logged + short_blobs * kTypicalOverhead * width_ + summary.reserve_in_use +
         summary.displaced;
}

uint64_t SpaceAccounting::ShortfallWithout(const Catalog& catalog,
                                           const std::set<DiskId>& leaving) const {
  Summary summary;
  for (const DiskGroup& group : catalog.disks.groups())
    AddDataRoom(catalog, group.id, leaving, summary);
  summary.blobs = std::min(summary.blobs, kUnlimitedInodes);
  if (summary.displaced == 0 && catalog.blobs.logged_bytes() == 0) return 0;
  return SaturatingSub(Demand(catalog, summary), Supply(catalog, summary, 0));
}

uint64_t SpaceAccounting::DisplacedFrom(const Catalog& catalog, GroupId group) const {
  Summary summary;
  AddDataRoom(catalog, group, {}, summary);
  return summary.displaced;
}

bool SpaceAccounting::HasRoomForLog(const Catalog& catalog) const {
  return catalog.blobs.logged_bytes() == 0 || Demand(catalog) <= Supply(catalog);
}

// The reserve has room for one blob more than was admitted, and the catalog may take half of that.
bool SpaceAccounting::LogFitsWithReserve(const Catalog& catalog) const {
  return catalog.blobs.logged_bytes() == 0 || Demand(catalog) <= Supply(catalog) + blob_size_ / 2;
}

bool SpaceAccounting::HasInodesForBlobs(const Catalog& catalog, uint64_t more) const {
  const Summary& summary = Summarize(catalog);
  const bool can_compact = catalog.blobs.dead_bytes() > 0;
  return catalog.blobs.logged_blobs() + more <=
         (can_compact ? summary.blobs : summary.blobs_outside_full);
}

Status SpaceAccounting::CheckRoomForCatalog(const Catalog& catalog) const {
  if (LogFitsWithReserve(catalog) && Summarize(catalog).catalog_may_grow) return {};
  return PoolIsFull(catalog);
}

bool SpaceAccounting::CatalogNeedsCollection(const Catalog& catalog) const {
  return Summarize(catalog).catalog_needs_collection;
}

bool SpaceAccounting::NeedsFlush(const Catalog& catalog) const {
  if (!HasRoomForLog(catalog)) return true;
  if (catalog.state().unsaved_since != 0 && CatalogNeedsCollection(catalog)) return true;
  return catalog.snapshots.changed_since_recovery_point() && !Summarize(catalog).catalog_may_grow;
}

// Absent disks still count towards the totals. Data that is accepted while they are absent waits in
// the log, or goes to the other disks.
const SpaceAccounting::Summary& SpaceAccounting::Summarize(const Catalog& catalog) const {
  const std::pair key(catalog.disks.version(), MaxCopyLength(catalog));
  if (summary_.key == key) return summary_;
  summary_ = {.key = key};
  for (const DiskGroup& group : catalog.disks.groups())
    AddDataRoom(catalog, group.id, {}, summary_);
  summary_.blobs = std::min(summary_.blobs, kUnlimitedInodes);
  AddCatalogRoom(catalog);
  return summary_;
}

// If some disks are `leaving`, neither they nor the absent disks count.
void SpaceAccounting::AddDataRoom(const Catalog& catalog, GroupId group,
                                  const std::set<DiskId>& leaving, Summary& summary) const {
  const auto config = config_.Get();
  const uint64_t shard = blob_size_ / width_;
  const auto payload = [&](uint64_t room) {
    return room - DivideUp(room, shard + kTypicalOverhead) * std::min(room, kTypicalOverhead);
  };
  struct GroupRoom {
    std::vector<DiskRoom> bytes;
    std::vector<DiskRoom> inodes;
  };
  GroupRoom when_empty;
  GroupRoom left;
  uint64_t in_allowances = 0;
  uint64_t most_in_allowance = 0;
  for (const Disk& disk : catalog.disks.all()) {
    const std::optional<Slot> slot = disk.group == group ? map_.SlotOf(disk.id) : std::nullopt;
    if (!slot || disk.role != DiskRole::kMember) continue;
    if (!leaving.empty() && (leaving.contains(disk.id) || !disk.takes_shards())) continue;
    const auto add = [&](GroupRoom& to, const Amount& space) {
      to.bytes.push_back(RoomOn(disk, *slot, space.files == 0 ? 0 : payload(space.bytes)));
      to.inodes.push_back(RoomOn(disk, *slot, space.files));
    };
    const Amount share = Limit(disk) - Allowance(catalog, disk) - ShardReserve(disk);
    add(when_empty, share);
    add(left, FutureSpace(catalog, disk));
    const uint64_t excess = SaturatingSub(disk.shard_bytes, share.bytes);
    const uint64_t in_reserve = std::min(excess, ShardReserve(disk).bytes);
    summary.reserve_in_use += in_reserve;
    in_allowances += excess - in_reserve;
    most_in_allowance = std::max(most_in_allowance, excess - in_reserve);
  }
  // Deleting data frees its parity too, so the shares of `parity` disks need no data of their own.
  const uint64_t data_disks =
      std::max<uint64_t>(SaturatingSub(left.bytes.size(), config->pool.parity), 1);
  summary.allowance_in_use += std::min(in_allowances, data_disks * most_in_allowance);
  const uint64_t blobs = BlobsForInodes(*config, left.inodes);
  const uint64_t total = std::min(UsableBytes(*config, when_empty.bytes),
                                  BlobsForInodes(*config, when_empty.inodes) * blob_size_);
  uint64_t available = std::min(UsableBytes(*config, left.bytes), blobs * blob_size_);
  if (IsEmptyingDisk(catalog, group, leaving)) {
    // What a retiring disk still holds needs room on the others, perhaps in narrower stripes. What
    // they cannot take needs room in other groups.
    const uint64_t cold = catalog.blobs.ColdBytes(group).value_or(total);
    available = std::min(available, SaturatingSub(total, cold));
    summary.displaced += SaturatingSub(cold, total);
  }
  summary.on_disks.available += available;
  summary.on_disks.total += total;
  summary.blobs += blobs;
  if (available > 0) summary.blobs_outside_full += blobs;
}

void SpaceAccounting::AddCatalogRoom(const Catalog& catalog) const {
  // This is the room for the allowance, once the garbage is gone. Room to compact is set apart.
  const auto lasting = [&](const Disk& disk) -> std::optional<uint64_t> {
    if (disk.role != DiskRole::kMember) return {};
    const uint64_t set_apart = ShardReserve(disk).bytes / 2 + BackupSlack() + kShardOverhead;
    const Amount left = Limit(disk) - Amount{disk.shard_bytes + set_apart, disk.shard_files + 1};
    return left.files == 0 ? 0 : left.bytes;
  };
  const auto lasting_if_present = [&](const Disk& disk) {
    return disk.takes_shards() ? lasting(disk) : std::nullopt;
  };
  // This is the room for the next backup, which must be written while the garbage is still there.
  const auto immediate = [&](const Disk& disk) -> std::optional<uint64_t> {
    if (disk.role != DiskRole::kMember) return {};
    return SaturatingSub(Limit(disk).bytes,
                         disk.shard_bytes + disk.garbage_bytes + ChainBytesOn(catalog, disk));
  };
  const auto has_garbage = [&](GroupId group) {
    return std::ranges::any_of(catalog.disks.all(), [&](const Disk& disk) {
      return disk.group == group && disk.takes_shards() && disk.garbage_bytes > 0;
    });
  };

  const uint64_t copy = MaxCopyLength(catalog);
  bool some_group_serves = false;
  bool some_group_has_margin = false;
  for (const DiskGroup& group : catalog.disks.groups()) {
    const bool holds = Fits(catalog, group.id, 2 * copy, lasting);
    summary_.outgrown.push_back(!holds);
    if (!holds) continue;
    some_group_serves = some_group_serves || Fits(catalog, group.id, 2 * copy, lasting_if_present);
    if (some_group_has_margin) continue;
    some_group_has_margin = Fits(catalog, group.id, copy + blob_size_ / 2, immediate);
    if (Fits(catalog, group.id, copy, immediate)) summary_.catalog_may_grow = true;
    if (has_garbage(group.id)) summary_.catalog_needs_collection = true;
  }
  if (some_group_has_margin) summary_.catalog_needs_collection = false;
  if (!some_group_serves) summary_.outgrown.assign(summary_.outgrown.size(), false);
}

bool SpaceAccounting::Fits(const Catalog& catalog, GroupId group, uint64_t length,
                           const RoomOf& room) const {
  return ChooseStripe(*config_.Get(), Rooms(catalog, group, room), length, kShardOverhead)
      .has_value();
}

uint64_t SpaceAccounting::Room(const Catalog& catalog, const Disk& disk, ReserveLevel level) const {
  const Amount taken{disk.shard_bytes + disk.garbage_bytes, disk.shard_files + disk.garbage_files};
  const Amount left = Limit(disk) - Reserved(catalog, disk, level) - taken;
  if (left.files == 0) return 0;
  if (level != ReserveLevel::kBackups || Limit(disk).bytes >= disk.capacity_limit ||
      Summarize(catalog).outgrown.at(Raw(disk.group))) {
    return left.bytes;
  }
  // A disk can be over its configured capacity, after that was lowered or a scrub found shards that
  // a recovery had forgotten. Only a backup can release any of them, so it still gets its allowance
  // as far as the file system has room.
  const uint64_t for_backups = std::min(KeptForBackups(catalog, disk).bytes,
                                        SaturatingSub(disk.capacity_limit, taken.bytes));
  return std::max(left.bytes, SaturatingSub(for_backups, disk.backup_bytes));
}

uint64_t SpaceAccounting::FutureRoom(const Catalog& catalog, const Disk& disk) const {
  const Amount left = FutureSpace(catalog, disk);
  return std::min(left.bytes, left.files * (kMaxBlobSize + kShardOverhead));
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

bool SpaceAccounting::ShouldExtendChain(const Catalog& catalog, GroupId group,
                                        uint64_t length) const {
  const DiskGroup& chain = catalog.disks[group];
  const uint64_t files = chain.next_backup - chain.backup_first;
  const uint64_t changes = chain.change_bytes + length / width_;
  if (files > kMaxChainLength || changes >= chain.copy_bytes + BackupSlack()) return false;
  if (chain.copy_bytes + changes + kTypicalOverhead > MaxCopyShard(catalog) + BackupSlack()) {
    return false;
  }
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.group != group || !disk.takes_shards()) continue;
    // One inode is for this backup, and one for the next full copy.
    if (std::min(disk.backup_files, files) + 2 > Allowance(catalog, disk).files) return false;
  }
  return HasRoomForNextCopy(catalog, group, length);
}

bool SpaceAccounting::HasExcessBackups(const Catalog& catalog, GroupId group) const {
  return std::ranges::any_of(catalog.disks.all(), [&](const Disk& disk) {
    if (disk.group != group || !disk.takes_shards()) return false;
    const Amount excess = KeptForBackups(catalog, disk) - Allowance(catalog, disk);
    return excess.bytes > 0 || excess.files > 0;
  });
}

bool SpaceAccounting::HasRoomForNextCopy(const Catalog& catalog, GroupId group,
                                         uint64_t length) const {
  const DiskGroup& chain = catalog.disks[group];
  const uint64_t copy =
      std::min(MaxCopyLength(catalog), (chain.copy_bytes + chain.change_bytes) * width_ + length);
  return Fits(catalog, group, copy + length, [&](const Disk& disk) -> std::optional<uint64_t> {
    if (!disk.takes_shards() || disk.files() + 2 > disk.file_limit) return {};
    return Room(catalog, disk, ReserveLevel::kBackups);
  });
}

// The result is a power of two, so that the files are seldom rewritten.
uint64_t SpaceAccounting::ReserveFileBytes(const Catalog& catalog, GroupId group) const {
  const uint64_t copy = std::min(2 * catalog.disks[group].copy_bytes, MaxCopyShard(catalog));
  return std::bit_ceil(std::max(copy, kMinReserveFileBytes));
}

SpaceAccounting::Amount SpaceAccounting::Limit(const Disk& disk) const {
  const std::optional<Slot> slot = map_.SlotOf(disk.id);
  if (!slot) return {};
  return {std::min(disk.capacity_limit, config_.Get()->disks[*slot].capacity.value_or(UINT64_MAX)),
          disk.file_limit};
}

uint64_t SpaceAccounting::MaxCopyShard(const Catalog& catalog) const {
  return DivideUp(MaxCopyLength(catalog), width_) + kShardOverhead;
}

// A small catalog's chain may take this much more on each disk, or it would hold hardly any
// changes.
uint64_t SpaceAccounting::BackupSlack() const { return std::min(kMiB, blob_size_ / width_ / 4); }

SpaceAccounting::Amount SpaceAccounting::Allowance(const Catalog& catalog, const Disk& disk) const {
  return {
      2 * MaxCopyShard(catalog) + BackupSlack(),
      std::clamp(disk.file_limit / kInodesPerBackupFile, kMinBackupFiles, 2 * kMaxChainLength + 1)};
}

// The allowance, or more if the backups that are there leave no room in it for a full copy.
SpaceAccounting::Amount SpaceAccounting::KeptForBackups(const Catalog& catalog,
                                                        const Disk& disk) const {
  const Amount allowance = Allowance(catalog, disk);
  return {std::max({allowance.bytes, disk.backup_bytes,
                    ChainBytesOn(catalog, disk) + MaxCopyShard(catalog)}),
          std::max(allowance.files, disk.backup_files + 1)};
}

// The reserve holds one shard to finish destaging, and one to compact. When the small disks are
// full, stripes are narrower and shards are larger, so a large disk reserves up to two whole blobs.
SpaceAccounting::Amount SpaceAccounting::ShardReserve(const Disk& disk) const {
  const uint64_t two_shards = 2 * (blob_size_ / width_ + kShardOverhead);
  return {std::max(two_shards, std::min(Limit(disk).bytes / kShardsOnDisk, 2 * blob_size_)), 2};
}

SpaceAccounting::Amount SpaceAccounting::Reserved(const Catalog& catalog, const Disk& disk,
                                                  ReserveLevel level) const {
  const Amount kept = KeptForBackups(catalog, disk);
  if (level == ReserveLevel::kNone) return kept + ShardReserve(disk);
  if (level == ReserveLevel::kReserve) return kept + Amount{ShardReserve(disk).bytes / 2, 1};

  const Amount backups{disk.backup_bytes, disk.backup_files};
  const bool outgrown = Summarize(catalog).outgrown.at(Raw(disk.group));
  if (level == ReserveLevel::kCompaction) return outgrown ? backups : kept;
  if (!outgrown) return backups;
  // The garbage that the backup releases counts towards the room to compact.
  return backups + Amount{SaturatingSub(ShardReserve(disk).bytes / 2, disk.garbage_bytes)};
}

SpaceAccounting::Amount SpaceAccounting::FutureSpace(const Catalog& catalog,
                                                     const Disk& disk) const {
  return Limit(disk) - Allowance(catalog, disk) - ShardReserve(disk) -
         Amount{disk.shard_bytes, disk.shard_files};
}

Failure PoolIsFull(const Catalog& catalog) {
  const std::string held = DescribeSpaceInSnapshots(catalog);
  if (held.empty()) return Fail(Code::kNoSpace, "the pool is full");
  return Fail(Code::kNoSpace, "the pool is full, and {}; `archivectl snapshot delete` frees that",
              held);
}

}  // namespace archivefs
