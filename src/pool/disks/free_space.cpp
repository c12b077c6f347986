#include "pool/disks/free_space.h"

#include <memory>
#include <optional>
#include <vector>

#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

// RefreshWithoutWake ignores a smaller gain, which may come from the file system's own bookkeeping.
constexpr uint64_t kMinSpaceGain = 256 * kKiB;
constexpr uint64_t kMinInodeGain = 2;

// A new file may need this much beyond its contents, for its directory entry and its extent tree.
constexpr uint64_t kFileSystemOverhead = 32 * kKiB;

uint64_t CapacityLimit(const Disk& disk, const SpaceInfo& space) {
  return disk.used() + space.available / disk.disks_on_fs;
}

uint64_t FileLimit(const Disk& disk, const SpaceInfo& space) {
  if (space.free_inodes == kUnlimitedInodes) return kUnlimitedInodes;
  return disk.files() + space.free_inodes / disk.disks_on_fs;
}

}  // namespace

Status FreeSpaceProbe::Refresh(const GroupLease& lease) {
  for (const auto& [id, store] : lease.stores()) {
    // The free space is divided among the disks on the file system, but each has its own reserve.
    const uint32_t disks_on_fs = meta_.Lock()->disks[id].disks_on_fs;
    const Result<SpaceInfo> space = store.reserve().SpaceWithReserve(disks_on_fs);
    if (!space) continue;
    const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
    TRY(catalog->disks.Modify(id, [&](Disk& disk) {
      disk.capacity_limit = CapacityLimit(disk, *space);
      disk.file_limit = FileLimit(disk, *space);
    }));
  }
  return {};
}

void FreeSpaceProbe::MakeRoomFor(const GroupLease& lease, DiskId disk, uint64_t bytes) {
  const uint64_t disks_on_fs = meta_.Lock()->disks[disk].disks_on_fs;
  // If this fails, so does the write that follows, and that reports the error.
  static_cast<void>(lease.store(disk).reserve().MakeRoom(
      (bytes + kFileSystemOverhead) * disks_on_fs, disks_on_fs));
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
    const Result<SpaceInfo> space = watches_.EnvOf(disk.path).Space(disk.path);
    if (!space) continue;
    const uint64_t limit = CapacityLimit(disk, *space);
    const uint64_t files = FileLimit(disk, *space);
    const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
    TRY(catalog->disks.Modify(disk.id, [&](Disk& row) {
      if (limit >= row.capacity_limit + kMinSpaceGain) row.capacity_limit = limit;
      if (files >= row.file_limit + kMinInodeGain) row.file_limit = files;
    }));
  }
  return {};
}

std::map<DiskId, uint32_t> FreeSpaceProbe::ShareFileSystems(std::span<Disk> joining,
                                                            std::span<const SpaceInfo> spaces,
                                                            std::optional<DiskId> replaced) {
  std::map<uint64_t, uint32_t> disks_on_device;
  for (const SpaceInfo& space : spaces) ++disks_on_device[space.device];
  const std::vector<Disk> others = meta_.Lock()->disks.all();
  std::map<DiskId, uint64_t> device_of;
  for (const Disk& other : others) {
    if (other.out_of_reach() || other.id == replaced) continue;
    const Result<SpaceInfo> theirs = watches_.EnvOf(other.path).Space(other.path);
    if (!theirs || !disks_on_device.contains(theirs->device)) continue;
    device_of[other.id] = theirs->device;
    ++disks_on_device[theirs->device];
  }
  for (size_t i = 0; i < joining.size(); ++i) {
    joining[i].disks_on_fs = disks_on_device[spaces[i].device];
    joining[i].capacity_limit = CapacityLimit(joining[i], spaces[i]);
    joining[i].file_limit = FileLimit(joining[i], spaces[i]);
  }
  std::map<DiskId, uint32_t> sharing;
  for (const auto& [id, device] : device_of) sharing[id] = disks_on_device[device];
  return sharing;
}

}  // namespace archivefs
