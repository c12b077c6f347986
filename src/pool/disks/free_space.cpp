#include "pool/disks/free_space.h"

#include <memory>
#include <optional>
#include <vector>

#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

// RefreshWithoutWake ignores a smaller gain, which may come from the file system's own bookkeeping.
constexpr uint64_t kMinSpaceGain = 256 * kKiB;

uint64_t CapacityLimit(const Disk& disk, const SpaceInfo& space) {
  return disk.used() + space.available / disk.disks_on_fs;
}

}  // namespace

Status FreeSpaceProbe::Refresh(const GroupLease& lease) {
  for (const auto& [id, store] : lease.stores()) {
    const Result<SpaceInfo> space = store.FreeSpace();
    if (!space) continue;
    const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
    TRY(catalog->disks.Modify(
        id, [&](Disk& disk) { disk.capacity_limit = CapacityLimit(disk, *space); }));
  }
  return {};
}

Status FreeSpaceProbe::RefreshWithoutWake() {
  const std::vector<Disk> disks = meta_.Lock()->disks.all();
  for (const Disk& disk : disks) {
    if (disk.out_of_reach()) continue;
    // A disk in an enclosure is mounted only while it spins.
    const std::optional<Slot> slot = map_.SlotOf(disk.id);
    const bool enclosed = slot && IsEnclosed(*config_.Get(), *slot);
    const std::unique_ptr<Lease> lease = enclosed ? spin_.TryAcquire({&*slot, 1}, false) : nullptr;
    if (enclosed && !lease) continue;
    const Result<SpaceInfo> space = env_.Space(disk.path);
    if (!space) continue;
    const uint64_t limit = CapacityLimit(disk, *space);
    const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
    TRY(catalog->disks.Modify(disk.id, [&](Disk& row) {
      if (limit >= row.capacity_limit + kMinSpaceGain) row.capacity_limit = limit;
    }));
  }
  return {};
}

Result<std::vector<DiskId>> FreeSpaceProbe::MeasureNewDisk(Disk& disk,
                                                           std::optional<DiskId> replaced) {
  const SpaceInfo space = TRY(env_.Space(disk.path));
  const std::vector<Disk> others = meta_.Lock()->disks.all();
  std::vector<DiskId> on_same_fs;
  for (const Disk& other : others) {
    if (other.out_of_reach() || other.id == replaced) continue;
    const Result<SpaceInfo> theirs = env_.Space(other.path);
    if (theirs && theirs->device == space.device) on_same_fs.push_back(other.id);
  }
  disk.disks_on_fs = static_cast<uint32_t>(on_same_fs.size() + 1);
  disk.capacity_limit = CapacityLimit(disk, space);
  return on_same_fs;
}

}  // namespace archivefs
