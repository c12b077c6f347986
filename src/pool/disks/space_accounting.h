#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "meta/catalog.h"
#include "placement/stripe.h"
#include "pool/disks/disk_map.h"
#include "shard/format.h"

namespace archivefs {

// Sizes in bytes of file data, not counting parity.
struct SpaceTotals {
  uint64_t total = 0;
  // A write of up to this much can be destaged. Space that compaction would free counts as
  // available.
  // A write of up to this much can be destaged. Deleted data counts.
  uint64_t available = 0;
  // The part of `available` that can be used without waiting for the next recovery point, which
  // must set deleted data free first.
  uint64_t available_now = 0;
};

// Each disk keeps back two amounts of room, and this says how far a write may use them.
enum class ReserveLevel {
  kNone,
  kReserve,  // The reserve in which a full pool can still finish destaging, and compact one blob.
  kBackups,  // That, and the room for the catalog's backups.
};

// Works out how much more the pool and each disk can take. It uses the catalog alone, and touches
// no disk. The caller of each method that takes a Catalog holds the MetaStore's lock, which also
// guards this class's cached totals.
class SpaceAccounting {
 public:
  SpaceAccounting(const Catalog& catalog, const LiveConfig& live_config, const DiskMap& map,
                  uint64_t cache_size);

  // The most that a blob holds: 256 MiB, or less for a small cache or small disks.
  uint64_t blob_size() const { return blob_size_; }

  SpaceTotals Totals(const Catalog& catalog);

  // Fails with kNoSpace if the catalog has grown so large that no group has room to keep backing it
  // up. Garbage is deleted only after a backup, so such a pool could never free space again.
  Status CheckRoomForCatalog(const Catalog& catalog);

  // What the disk can take now. Garbage still takes up room.
  uint64_t Room(const Catalog& catalog, const Disk& disk, ReserveLevel level) const;

  // What the disk could take, without its reserves, once its garbage is collected.
  uint64_t FutureRoom(const Catalog& catalog, const Disk& disk) const;

  // A group's disks as ChooseStripe takes them, leaving out those for which `room` gives nothing.
  using RoomOf = std::function<std::optional<uint64_t>(const Disk&)>;
  std::vector<DiskRoom> Rooms(const Catalog& catalog, GroupId group, const RoomOf& room) const;

  // The FutureRoom of those of a group's disks that take shards and for which `include` holds.
  std::vector<DiskRoom> FutureRooms(const Catalog& catalog, GroupId group,
                                    const std::function<bool(const Disk&)>& include = {}) const;

  // By how many bytes on each disk a chain's changes may exceed its full copy, before a new chain
  // is started.
  uint64_t backup_slack() const;

 private:
  uint64_t Limit(const Disk& disk) const;
  uint64_t ReservedBytes(const Catalog& catalog, const Disk& disk, ReserveLevel level) const;
  void Recompute(const Catalog& catalog);

  const LiveConfig& config_;
  const DiskMap& map_;
  uint64_t width_ = 1;  // Data shards in the stripes of the smallest group.
  uint64_t blob_size_ = 0;
  // Recompute caches the three members after this one. This is the key of that cache: the version
  // of the disks table, and the catalog's size.
  std::pair<uint64_t, uint64_t> computed_for_;
  SpaceTotals on_disks_;
  uint64_t room_for_catalog_ = 0;  // In the group that has the most room.
  // Bytes of shards in the reserves. Freed space refills the reserves first.
  uint64_t reserve_in_use_ = 0;
};

}  // namespace archivefs
