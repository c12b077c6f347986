#include "pool/reshape/retire_checks.h"

#include <fmt/ranges.h>

#include <algorithm>
#include <vector>

#include "base/text.h"
#include "config/edit.h"
#include "config/loader.h"
#include "config/spelling.h"
#include "pool/disks/margins.h"
#include "pool/maintenance/group_shape.h"
#include "pool/reshape/disk_lookup.h"

namespace archivefs {
namespace {

constexpr size_t kFilesNamed = 5;
constexpr size_t kSnapshotsNamed = 100;
constexpr size_t kExtentsExamined = 256;  // Of each blob, in the search for its users.

// The first few files and snapshots that refer to some blobs.
class BlobUsers {
 public:
  Status Add(const Catalog& catalog, const Blob& blob) {
    std::vector<Snapshot> named;
    if (snapshots_.size() <= kSnapshotsNamed) named = catalog.snapshots.AllNamed();
    for (const ExtentRow& row :
         TRY(catalog.extents.by_blob().Overlapping(blob.id, {0, blob.length}, kExtentsExamined))) {
      for (const Snapshot& snapshot : named) {
        const bool sees =
            row.born <= snapshot.epoch && (row.died == 0 || snapshot.epoch < row.died);
        if (sees && snapshots_.size() <= kSnapshotsNamed) snapshots_.insert(Quoted(snapshot.name));
      }
      if (row.died != 0 || files_.size() > kFilesNamed) continue;
      const std::optional<std::string> path = TRY(catalog.names.PathOf(row.extent.inode));
      if (path) files_.insert(Quoted(*path));
    }
    return {};
  }

  // Says who they are, and how to be rid of them.
  std::string Describe() const {
    std::vector<std::string> steps;
    if (!files_.empty())
      steps.push_back(fmt::format("delete these files, which `archivectl check` lists in full: {}",
                                  List(files_, kFilesNamed)));
    if (!snapshots_.empty())
      steps.push_back(
          fmt::format("run `archivectl snapshot delete` on {}", List(snapshots_, kSnapshotsNamed)));
    if (steps.empty())
      return "close the deleted files that are still open, and run `archivectl flush`";
    return fmt::format("{}", fmt::join(steps, "; and "));
  }

 private:
  static std::string List(std::set<std::string> names, size_t limit) {
    const bool more = names.size() > limit;
    if (more) names.erase(std::prev(names.end()));
    return fmt::format("{}{}", fmt::join(names, ", "), more ? " and more" : "");
  }

  std::set<std::string> files_;
  std::set<std::string> snapshots_;
};

// The room on the other disks of a disk's tier. Empty if it has no other member.
std::optional<uint64_t> RoomInTier(const DiskArray& array, const Catalog& catalog,
                                   const Disk& leaving) {
  std::optional<uint64_t> room;
  for (const Disk& disk : catalog.disks.all()) {
    const bool is_peer =
        disk.group == leaving.group && disk.tier == leaving.tier && disk.id != leaving.id;
    if (!is_peer || disk.role != DiskRole::kMember) continue;
    room = room.value_or(0) + (disk.takes_shards() ? array.space.FutureRoom(catalog, disk) : 0);
  }
  return room;
}

Status CheckTierCanSpare(const DiskArray& array, const Catalog& catalog, const Disk& leaving) {
  const std::optional<uint64_t> room = RoomInTier(array, catalog, leaving);
  if (!room) {
    return Fail(Code::kNoSpace,
                "{0} is the last disk of its tier. Use `archivectl disk replace {0} PATH`, or "
                "`archivectl group retire {1}`",
                leaving.name, Raw(leaving.group));
  }
  uint64_t elsewhere = 0;
  for (const DiskGroup& group : catalog.disks.groups()) {
    if (group.id == leaving.group) continue;
    elsewhere += UsableBytes(*array.config.Get(), array.space.FutureRooms(catalog, group.id));
  }
  if (SaturatingSub(leaving.shard_bytes, *room) * array.config.Get()->pool.data <= elsewhere)
    return {};
  return Fail(Code::kNoSpace,
              "{0} holds {1}, the rest of its tier has room for {2}, and other groups cannot take "
              "the rest. Use `archivectl disk replace {0} PATH`",
              leaving.name, FormatBytes(leaving.shard_bytes), FormatBytes(*room));
}

}  // namespace

std::set<DiskId> Departure::Disks(const Catalog& catalog) const {
  std::set<DiskId> disks;
  for (const Disk& row : catalog.disks.all()) {
    if (row.group == group && row.role != DiskRole::kGone && disk.value_or(row.id) == row.id)
      disks.insert(row.id);
  }
  return disks;
}

MoveRequest BlobsAffectedBy(const DiskArray& array, const Catalog& catalog,
                            const Departure& departure) {
  const bool stripe_remains =
      WidthOfMembers(array, catalog, departure.group, departure.Disks(catalog)) > 0;
  return {departure.group, stripe_remains ? departure.disk : std::nullopt};
}

uint64_t OverflowOf(const DiskArray& array, const Catalog& catalog, const Disk& disk) {
  const auto config = array.config.Get();
  if (disk.shard_bytes == 0) return 0;
  if (!config->pool.tiered()) return array.space.DisplacedFrom(catalog, disk.group);
  return SaturatingSub(disk.shard_bytes, RoomInTier(array, catalog, disk).value_or(0)) *
         config->pool.data;
}

Status CheckRoomWithout(const DiskArray& array, const Catalog& catalog,
                        const Departure& departure) {
  const auto config = array.config.Get();
  if (departure.disk && config->pool.tiered() && catalog.disks[departure.group].takes_data()) {
    TRY(CheckTierCanSpare(array, catalog, catalog.disks[*departure.disk]));
  }
  const std::set<DiskId> leaving = departure.Disks(catalog);
  const auto can_stay = [&](const DiskGroup& group) {
    return WidthOfMembers(array, catalog, group.id, AbsentDisks(catalog, leaving)) > 0;
  };
  if (std::ranges::none_of(catalog.disks.groups(), can_stay)) {
    return Fail(
        Code::kNoSpace,
        "without {}, no group would have enough disks for parity {}. Add {} first, or bring "
        "missing disks back",
        departure.name, config->pool.parity, departure.disk ? "a disk" : "a group");
  }
  const uint64_t shortfall = array.space.ShortfallWithout(catalog, leaving);
  if (shortfall == 0) return {};
  const uint64_t logged = catalog.blobs.logged_bytes();
  return Fail(Code::kNoSpace,
              "without {}, the pool would lack room for {} of its data{}. Add a disk, or delete "
              "files or snapshots",
              departure.name, FormatBytes(shortfall),
              logged == 0 ? "" : fmt::format(", counting {} in the log", FormatBytes(logged)));
}

Status CheckCanMoveAny(DiskArray& array, BlobMover& mover, const Departure& departure) {
  const MoveRequest request = BlobsAffectedBy(array, *array.meta.Lock(), departure);
  BlobUsers users;
  uint64_t stuck = 0;
  for (BlobId after{};;) {
    const std::vector<Blob> page = TRY(NextToMove(array.meta, request, after));
    if (page.empty()) break;
    for (const Blob& blob : page) {
      if (TRY(mover.CanRead(blob))) return {};
      TRY(users.Add(*array.meta.Lock(), blob));
      stuck += blob.live;
    }
    after = page.back().id;
  }
  if (stuck == 0) return {};
  return Fail(Code::kUnavailable,
              "{} holds {} that cannot be read. Bring any missing disks back, or give the data "
              "up: {}. Then run this again",
              departure.name, FormatBytes(stuck), users.Describe());
}

Result<std::string> ConfigWithout(Config file, MetaStore& meta, const Departure& departure) {
  const std::set<DiskId> disks = departure.Disks(*meta.Lock());
  for (const DiskId id : disks) {
    const std::optional<Slot> entry = FindEntry(file, meta.Lock()->disks[id].path);
    if (!entry) continue;
    const std::string text = TRY(WithoutDisk(file, file.disks[*entry].name));
    file = TRY(ParseConfig(text, file.file));
  }
  return file.text;
}

}  // namespace archivefs
