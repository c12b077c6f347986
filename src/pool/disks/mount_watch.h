#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include <span>
#include "pool/disks/disk_map.h"
#include "pool/ondisk/disk_store.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Notices from the kernel's mount table that a data disk has been unmounted. The catalog records
// the mount point of the file system that each disk's path lies on. Disks in enclosures are left
// out, because archivefs unmounts them itself. Thread-safe. Every call takes the MetaStore's lock,
// and none touches a data disk.
class MountWatch {
 public:
  MountWatch(const LiveConfig& config, MetaStore& meta, const DiskMap& map, Path proc)
      : config_(config), meta_(meta), map_(map), proc_(std::move(proc)) {}

  // Records where the disks are mounted now. A recorded mount point that is no longer in the table
  // is given up only for the disks in `found`, whose labels have just been read. Writes nothing if
  // nothing has changed, and ignores failures.
  void Record(const DiskStores& found = {});

  // The disks whose recorded mount point is not in the table, each with that mount point.
  Result<std::map<DiskId, Path>> FindUnmounted() const;

  // Fails with kInvalid if one of `paths`, which are those of new disks, has no file system of its
  // own although at least half of the pool's disks have. Such a path is most likely a mount point
  // on which the disk has not been mounted.
  Status CheckMounted(std::span<const Path> paths) const;

 private:
  struct Entry {
    DiskId disk{};
    std::string path;
    std::string mount_point;  // Empty if none is recorded.
  };

  Result<std::vector<Entry>> LoadEntries() const;

  const LiveConfig& config_;
  MetaStore& meta_;
  const DiskMap& map_;
  const Path proc_;
};

inline std::set<DiskId> KeysOf(const std::map<DiskId, Path>& unmounted) {
  std::set<DiskId> disks;
  for (const auto& entry : unmounted) disks.insert(entry.first);
  return disks;
}

}  // namespace archivefs
