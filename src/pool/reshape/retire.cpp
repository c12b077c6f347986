#include "pool/reshape/retire.h"

#include <optional>

#include "base/text.h"
#include "config/edit.h"
#include "config/loader.h"
#include "meta/settings.h"
#include "pool/maintenance/backup.h"
#include "pool/maintenance/group_work.h"
#include "pool/ondisk/config_file.h"
#include "pool/reshape/disk_lookup.h"
#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

Status CheckTierHasRoom(DiskArray& array, const Catalog& catalog, const Disk& leaving) {
  uint64_t room = 0;
  for (const Disk& disk : catalog.disks.all()) {
    const bool peer =
        disk.group == leaving.group && disk.tier == leaving.tier && disk.id != leaving.id;
    if (peer && disk.takes_shards()) room += array.space.FutureRoom(catalog, disk);
  }
  if (room > leaving.shard_bytes) return {};
  return Fail(Code::kNoSpace,
              "{0} holds {1}, and the rest of its tier has room for {2}. Use `archivectl disk "
              "replace {0} PATH`",
              leaving.name, FormatBytes(leaving.shard_bytes), FormatBytes(room));
}

Status CheckCanRetire(DiskArray& array, const Disk& leaving) {
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  if (array.config.Get()->pool.tiered()) return CheckTierHasRoom(array, *catalog, leaving);
  const auto room = [&](const Disk& disk) -> std::optional<uint64_t> {
    if (disk.id == leaving.id || !disk.takes_shards()) return {};
    return array.space.FutureRoom(*catalog, disk) + disk.shard_bytes;
  };
  const uint64_t usable =
      UsableBytes(*array.config.Get(), array.space.Rooms(*catalog, leaving.group, room));
  const uint64_t needed = TRY(catalog->blobs.ColdBytes(leaving.group));
  if (usable > needed) return {};
  return Fail(Code::kNoSpace,
              "without {}, group {} could hold {} under parity {}, and it has {}. Add a disk, or "
              "delete files and run `archivectl compact`",
              leaving.name, Raw(leaving.group), FormatBytes(usable),
              array.config.Get()->pool.parity, FormatBytes(needed));
}

// Fails if writes that the pool has accepted would have no room without the disk.
Status MarkRetiring(DiskArray& array, const Disk& leaving) {
  const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
  const DiskRole before = catalog->disks[leaving.id].role;
  const auto set_role = [&](DiskRole role) {
    return catalog->disks.Modify(leaving.id, [&](Disk& row) { row.role = role; });
  };
  TRY(set_role(DiskRole::kRetiring));
  if (before == DiskRole::kRetiring || array.space.HasRoomForLog(*catalog)) return {};
  TRY(set_role(before));
  return Fail(Code::kNoSpace,
              "without {}, the pool would have no room for the {} that wait in the log. Add a "
              "disk, or delete files and run `archivectl compact`",
              leaving.name, FormatBytes(catalog->blobs.logged_bytes()));
}

}  // namespace

Result<RebuildReport> Retirer::RetireDisk(std::string_view name, const OpContext& op) {
  const Disk disk = TRY(DiskNamed(array_, name));
  TRY(array_.manager.ProveCatalogCurrent(op));  // The disk is to be emptied.
  {
    // The group's lock ensures that no write that has already chosen this disk is still running
    // when the role changes.
    const FairMutex::Guard guard = TRY(array_.locks.LockWithoutLease(disk.group, op));
    TRY(CheckCanRetire(array_, disk));
    TRY(MarkRetiring(array_, disk));
  }
  RebuildReport report =
      TRY(Rebuild(array_, repairer_, array_.config.Get()->pool.rebuild_after, op, disk.group));
  if (array_.meta.Lock()->disks[disk.id].shard_bytes > 0) return report;
  const std::optional<Slot> slot = array_.map.SlotOf(disk.id);
  TRY(DetachDisk(disk, op));
  if (slot && IsEnclosed(*array_.config.Get(), *slot)) {
    // The disk is no longer in the configuration, so the next process could switch its enclosure
    // off while it is still mounted. Stopping it now unmounts it.
    const FairMutex::Guard suspended = TRY(gears_.SuspendDisk(*slot, op.stop));
    static_cast<void>(array_.manager.spin().SleepNow(op.stop));
  }
  return report;
}

// Takes a retiring disk that holds no shard any more out of the catalog and the configuration file.
Status Retirer::DetachDisk(const Disk& disk, const OpContext& op) {
  const FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  const Config file = TRY(LoadConfig(env_, array_.config.Get()->file));
  const std::optional<Slot> entry = FindEntry(file, array_.meta.Lock()->disks[disk.id].path);
  const std::string text = entry ? TRY(WithoutDisk(file, file.disks[*entry].name)) : file.text;
  const GroupLease lease = TRY(array_.manager.Wake(disk.group, Priority::kForeground, op));
  const LockedGroup group = TRY(array_.locks.Lock(lease, op));
  TRY(StartNewChain(array_.meta, disk.group));
  // This writes a new chain of backups to the other disks, and deletes this disk's garbage.
  TRY(BackUpAndCollect(array_, group, op));
  {
    const MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
    TRY(catalog->disks.Modify(disk.id, [](Disk& row) { row.role = DiskRole::kGone; }));
    TRY(catalog->SetSetting(kConfigSetting, text));
  }
  Status backed_up = BackUpAndCollect(array_, group, op);
  if (lease.Has(disk.id)) static_cast<void>(lease.store(disk.id).Release());
  {
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    array_.map.Assign(disk.id, std::nullopt);
  }
  TRY(array_.meta.Commit());
  TRY(SaveConfigFile(env_, file.file, text));
  return backed_up;
}

}  // namespace archivefs
