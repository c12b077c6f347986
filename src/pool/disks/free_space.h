#pragma once

#include <optional>
#include <vector>

#include <map>
#include <span>
#include "pool/disks/disk_map.h"
#include "pool/disks/group_lease.h"
#include "pool/runtime/disk_watches.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Asks the disks' file systems how many bytes and inodes they have left, and records that as
// each disk's `capacity_limit` and `file_limit`. Other programs may take space on the same file
// systems, or give it back. Thread-safe. Every call takes the MetaStore's lock.
class FreeSpaceProbe {
 public:
  FreeSpaceProbe(const LiveConfig& config, MetaStore& meta, const DiskMap& map, SpinManager& spin,
                 DiskWatches& watches)
      : config_(config), meta_(meta), map_(map), spin_(spin), watches_(watches) {}

  // Measures the leased disks. What their reserve files hold counts as free.
  Status Refresh(const GroupLease& lease);

  // Gives up a leased disk's reserve files if a new file of `bytes` would not fit otherwise.
  void MakeRoomFor(const GroupLease& lease, DiskId disk, uint64_t bytes);

  // Notices space that other programs have freed on sleeping disks. A full group is never woken for
  // a write, so Refresh would never see that space. Wakes nothing, because the kernel answers
  // statvfs from memory.
  Status RefreshWithoutWake();

  // Measures the file system of a disk that is about to join. Wakes nothing.
  Result<SpaceInfo> MeasureNewDisk(const Path& path) {
    return watches_.EnvForNewDisk(path).Space(path);
  }

  // Sets the limits and `disks_on_fs` of disks that are about to join, given the result of
  // MeasureNewDisk for each. Returns the new `disks_on_fs` of the pool's disks that share a file
  // system with one of them, leaving out `replaced`. Wakes nothing.
  std::map<DiskId, uint32_t> ShareFileSystems(std::span<Disk> joining,
                                              std::span<const SpaceInfo> spaces,
                                              std::optional<DiskId> replaced = {});

 private:
  const LiveConfig& config_;
  MetaStore& meta_;
  const DiskMap& map_;
  SpinManager& spin_;
  DiskWatches& watches_;
};

}  // namespace archivefs
