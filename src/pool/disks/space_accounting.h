// How much more the pool can take. Works from the catalog alone, and touches no disk.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "meta/catalog.h"
#include "placement/stripe.h"
#include "pool/disks/disk_map.h"
#include "shard/format.h"

namespace archivefs {

// In bytes of file data, parity aside.
struct SpaceTotals {
  uint64_t total = 0;
  uint64_t available = 0;  // A write of up to this much can be destaged. Deleted data counts.
};

// Each disk keeps back two amounts of room, and this says how far a write may use them.
enum class ReserveLevel {
  kNone,
  kReserve,  // The reserve in which a full pool can still finish destaging, and compact one blob.
  kBackups,  // That, and the room for the catalog's backups.
};

// Every call that takes the catalog needs the MetaStore's lock.
class SpaceAccounting {
 public:
  SpaceAccounting(const Catalog& catalog, const LiveConfig& live_config, const DiskMap& map,
                  uint64_t cache_size);

  // The most that a blob holds: 256 MiB, or less for a small cache or small disks.
  uint64_t blob_size() const { return blob_size_; }

  SpaceTotals Totals(const Catalog& catalog);

  // kNoSpace once names and attributes have so outgrown the room kept back that no group could go
  // on backing up the catalog, without which nothing could be freed either.
  Status CheckRoomForCatalog(const Catalog& catalog);

  // What the disk can take now. Garbage still takes up room.
  uint64_t Room(const Catalog& catalog, const Disk& disk, ReserveLevel level) const;

  // Room, once the disk's garbage is collected.
  uint64_t FutureRoom(const Catalog& catalog, const Disk& disk) const;

  // A group's disks as ChooseStripe takes them, leaving out those for which `room` gives nothing.
  using RoomOf = std::function<std::optional<uint64_t>(const Disk&)>;
  std::vector<DiskRoom> Rooms(const Catalog& catalog, GroupId group, const RoomOf& room) const;

  // The FutureRoom of those of a group's disks that take shards and for which `include` holds.
  std::vector<DiskRoom> FutureRooms(const Catalog& catalog, GroupId group,
                                    const std::function<bool(const Disk&)>& include = {}) const;

  // How far a chain of backups may outgrow its full copy, on each disk.
  uint64_t backup_slack() const;

 private:
  uint64_t Limit(const Disk& disk) const;
  uint64_t KeptBack(const Catalog& catalog, const Disk& disk, ReserveLevel level) const;
  void Recompute(const Catalog& catalog);

  const LiveConfig& config_;
  const DiskMap& map_;
  uint64_t width_ = 1;  // Data shards in the stripes of the smallest group.
  uint64_t blob_size_ = 0;
  std::pair<uint64_t, uint64_t> computed_for_;  // The disks' version and the catalog's size.
  SpaceTotals on_disks_;
  uint64_t room_for_catalog_ = 0;  // In the group that has most.
  uint64_t overdraft_ = 0;  // Shards in the reserves, which freed space must first make good.
};

}  // namespace archivefs
