// How much more the pool can take. Works from the catalog alone, and touches no disk.
#pragma once

#include <cstdint>
#include <vector>

#include "meta/catalog.h"
#include "placement/stripe.h"
#include "pool/shelf.h"

namespace archivefs {

// In bytes of file data, parity aside.
struct SpaceTotals {
  uint64_t total = 0;
  uint64_t available = 0;  // A write of up to this much can be destaged. Deleted data counts.
};

inline DiskRoom RoomOn(const Disk& disk, Slot slot, uint64_t room) {
  return {slot, room, disk.tier, disk.weight, IdentityOf(disk.name)};
}

// Every call that takes the catalog needs the ledger's lock.
class Space {
 public:
  Space(const Catalog& catalog, const Shelf& shelf, uint64_t cache_size);

  // The most that a blob holds: 256 MiB, or less for a small cache or small disks.
  uint64_t blob_size() const { return blob_size_; }

  SpaceTotals Totals(const Catalog& catalog);

  // kNoSpace once names and attributes have so outgrown the room kept back that no group could go
  // on backing up the catalog, without which nothing could be freed either.
  Status CheckRoomForCatalog(const Catalog& catalog);

  // Each disk keeps back room for the catalog's backups, and a reserve in which a full pool can
  // still finish destaging and rewrite a blob to free more.
  enum class Dip { kNone, kReserve, kBackups };

  // What the disk can take now. Garbage still takes up room.
  uint64_t Room(const Catalog& catalog, const Disk& disk, Dip dip) const;

  // Room, once the disk's garbage is collected.
  uint64_t FutureRoom(const Catalog& catalog, const Disk& disk) const;

  // How far a chain of backups may outgrow its full copy, on each disk.
  uint64_t backup_slack() const;

 private:
  uint64_t Limit(const Disk& disk) const;
  uint64_t KeptBack(const Catalog& catalog, const Disk& disk, Dip dip) const;
  void Recompute(const Catalog& catalog);

  const Shelf& shelf_;
  uint64_t width_ = 1;  // Data shards in the stripes of the smallest group.
  uint64_t blob_size_ = 0;
  std::pair<uint64_t, uint64_t> computed_for_;  // The disks' version and the catalog's size.
  SpaceTotals on_disks_;
  uint64_t room_for_catalog_ = 0;  // In the group that has most.
  uint64_t overdraft_ = 0;  // Shards in the reserves, which freed space must first make good.
};

}  // namespace archivefs
