#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <set>
#include <vector>

#include <atomic>
#include "meta/catalog.h"
#include "placement/stripe.h"
#include "pool/disks/disk_map.h"
#include "shard/format.h"

namespace archivefs {

// Sizes in bytes of file data, not counting parity.
struct SpaceTotals {
  uint64_t total = 0;
  // A write of up to this much can be destaged. Deleted data counts.
  uint64_t available = 0;
  // The part of `available` that can be used without waiting for the next recovery point, which
  // must set deleted data free first.
  uint64_t available_now = 0;
};

// Each disk keeps back an allowance for the catalog's backups, and a reserve in which a full pool
// can still finish destaging and compact one blob. This says how far a write may use them.
enum class ReserveLevel {
  kNone,
  // Half of the reserve. The room to compact is left, since freeing or evening out space needs it.
  kReserve,
  // The reserve. If the catalog has outgrown the group, so that the backups on another group
  // release this group's garbage, the unused allowance too.
  kCompaction,
  // The reserve and the allowance. If the catalog has outgrown the group, room to compact is left.
  kBackups,
};

// Works out how much more the pool and each disk can take, in bytes and in files. It uses the
// catalog alone, and touches no disk. The caller of each method that takes a Catalog holds the
// MetaStore's lock, which also guards this class's cached totals.
//
// The allowance is twice the disk's share of the catalog's used pages. One half bounds the current
// chain of backups, and the other takes the next full copy even if that does not compress.
class SpaceAccounting {
 public:
  SpaceAccounting(const Catalog& catalog, const LiveConfig& live_config, const DiskMap& map,
                  uint64_t cache_size);

  // Works out anew all that depends on the configuration.
  void Reconfigure(const Catalog& catalog, uint64_t cache_size);
  // Likewise, after the disks have changed.
  void Reconfigure(const Catalog& catalog) { Reconfigure(catalog, cache_size_); }

  // The most that a blob holds: 256 MiB, or less for a small cache or small disks.
  uint64_t blob_size() const { return blob_size_; }

  SpaceTotals Totals(const Catalog& catalog) const;

  // Whether all that has been accepted into the log can be destaged.
  bool HasRoomForLog(const Catalog& catalog) const;

  // How much room the pool would lack for its data and its log, if these disks left and no absent
  // disk came back.
  uint64_t ShortfallWithout(const Catalog& catalog, const std::set<DiskId>& leaving) const;

  // How much of a group's data must move to other groups, because disks of it are retiring.
  uint64_t DisplacedFrom(const Catalog& catalog, GroupId group) const;

  // Whether the disks have inodes for the shards of all logged blobs and of `more` new ones.
  bool HasInodesForBlobs(const Catalog& catalog, uint64_t more) const;

  // Fails with kNoSpace if the catalog may not grow: if no group could then go on backing it up, or
  // if its backups would take the room that logged data needs. Garbage is deleted only after a
  // backup, so a pool that cannot make one could never free space again.
  Status CheckRoomForCatalog(const Catalog& catalog) const;

  // Whether CheckRoomForCatalog fails, or soon will, only because garbage has yet to be deleted.
  bool CatalogNeedsCollection(const Catalog& catalog) const;

  // Whether the log must be destaged and the catalog backed up at once: because the growing catalog
  // is taking the room of logged data, because a backup will soon not fit beside the garbage that
  // it releases, or because the catalog may not grow and a new recovery point would drop its
  // history.
  bool NeedsFlush(const Catalog& catalog) const;

  // What the disk can take now. Garbage still takes up room. It is 0 if no inode is left.
  uint64_t Room(const Catalog& catalog, const Disk& disk, ReserveLevel level) const;

  // What the disk could take, without its reserves, once its garbage is collected and its backups
  // are within their allowance.
  uint64_t FutureRoom(const Catalog& catalog, const Disk& disk) const;

  // A group's disks as ChooseStripe takes them, leaving out those for which `room` gives nothing.
  using RoomOf = std::function<std::optional<uint64_t>(const Disk&)>;
  std::vector<DiskRoom> Rooms(const Catalog& catalog, GroupId group, const RoomOf& room) const;

  // The FutureRoom of those of a group's disks that take shards and for which `include` holds.
  std::vector<DiskRoom> FutureRooms(const Catalog& catalog, GroupId group,
                                    const std::function<bool(const Disk&)>& include = {}) const;

  // Whether a backup of changes, `length` bytes long, should be added to the group's chain. If not,
  // a new chain should be started, because this one would be too long, would outgrow its half of
  // the allowance, or would leave no room for the next full copy.
  bool ShouldExtendChain(const Catalog& catalog, GroupId group, uint64_t length) const;

  // Whether the group's backups take more than their allowance, as they do after the catalog has
  // shrunk. The next backup gives the excess back.
  bool HasExcessBackups(const Catalog& catalog, GroupId group) const;

  // Whether the group's next full copy is likely to fit after a further backup of `length` bytes.
  // If not, other programs have filled its disks, or the catalog has outgrown it.
  bool HasRoomForNextCopy(const Catalog& catalog, GroupId group, uint64_t length = 0) const;

  // The size that the reserve files on each of the group's disks should have.
  uint64_t ReserveFileBytes(const Catalog& catalog, GroupId group) const;

 private:
  // Space on one disk.
  struct Amount {
    uint64_t bytes = 0;
    uint64_t files = 0;

    Amount operator+(const Amount& other) const {
      return {bytes + other.bytes, files + other.files};
    }
    // Stops at zero.
    Amount operator-(const Amount& other) const {
      return {SaturatingSub(bytes, other.bytes), SaturatingSub(files, other.files)};
    }
  };

  // The figures that are derived from all disks.
  struct Summary {
    // The version of the disks table and the catalog's size from which the rest was computed.
    std::pair<uint64_t, uint64_t> key;
    SpaceTotals on_disks;
    uint64_t blobs = 0;               // How many more blobs the inodes allow.
    uint64_t blobs_outside_full = 0;  // The same, leaving out the groups that have no bytes left.
    // Bytes of shards in the reserves and in the allowances. Freed space refills these first.
    uint64_t reserve_in_use = 0;
    uint64_t allowance_in_use = 0;
    uint64_t displaced = 0;  // The sum of DisplacedFrom.
    bool catalog_may_grow = false;
    bool catalog_needs_collection = false;
    std::vector<bool> outgrown;  // By group: it lacks room for the backups, and another has it.
  };

  const Summary& Summarize(const Catalog& catalog) const;
  void AddDataRoom(const Catalog& catalog, GroupId group, const std::set<DiskId>& leaving,
                   Summary& summary) const;
  void AddCatalogRoom(const Catalog& catalog) const;
  uint64_t Supply(const Catalog& catalog, uint64_t released = 0) const;
  uint64_t Supply(const Catalog& catalog, const Summary& summary, uint64_t released) const;
  uint64_t Demand(const Catalog& catalog) const;
  uint64_t Demand(const Catalog& catalog, const Summary& summary) const;
  bool LogFitsWithReserve(const Catalog& catalog) const;

  Amount Limit(const Disk& disk) const;
  Amount Allowance(const Catalog& catalog, const Disk& disk) const;
  Amount KeptForBackups(const Catalog& catalog, const Disk& disk) const;
  Amount ShardReserve(const Disk& disk) const;
  Amount Reserved(const Catalog& catalog, const Disk& disk, ReserveLevel level) const;
  Amount FutureSpace(const Catalog& catalog, const Disk& disk) const;
  uint64_t MaxCopyShard(const Catalog& catalog) const;
  uint64_t BackupSlack() const;
  bool Fits(const Catalog& catalog, GroupId group, uint64_t length, const RoomOf& room) const;

  const LiveConfig& config_;
  const DiskMap& map_;
  uint64_t width_ = 1;  // Data shards in the stripes of the smallest group.
  std::atomic<uint64_t> blob_size_ = 0;
  uint64_t cache_size_ = 0;
  mutable Summary summary_;
};

// The kNoSpace of a full pool. It says so if snapshots hold some of the space.
Failure PoolIsFull(const Catalog& catalog);

}  // namespace archivefs
