#include "pool/reshape/disk_changes.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "base/text.h"
#include "config/edit.h"
#include "config/loader.h"
#include "meta/settings.h"
#include "placement/tiers.h"
#include "pool/disks/margins.h"
#include "pool/maintenance/backup.h"
#include "pool/maintenance/group_work.h"
#include "pool/maintenance/rebalance.h"
#include "pool/ondisk/config_file.h"
#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

std::optional<Slot> FindEntry(const Config& config, const Path& path) {
  Path wanted = path.lexically_normal();
  if (wanted.filename_is_dot()) wanted = wanted.parent_path();
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    if (config.disks[slot].path == wanted) return slot;
  }
  return std::nullopt;
}

Result<Disk> DiskNamed(DiskArray& array, std::string_view name) {
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.name == name && disk.role != DiskRole::kGone) return disk;
  }
  return Fail(Code::kInvalid, "the pool has no disk named {}; `archivectl status` lists them",
              name);
}

// After disks have swapped places, these may include a name that the configuration no longer has.
std::vector<std::string> NamesInUse(DiskArray& array) {
  std::vector<std::string> names;
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.role != DiskRole::kGone) names.push_back(disk.name);
  }
  return names;
}

// Copies an entry of `file` into the running configuration, with any domains that are new to it.
void ImportEntry(const Config& file, Slot from, Config& running, Slot to) {
  DiskConfig entry = file.disks[from];
  for (size_t& index : entry.domains) {
    const DomainConfig& domain = file.domains[index];
    const auto same = [&](const DomainConfig& other) { return other.name == domain.name; };
    auto found = std::find_if(running.domains.begin(), running.domains.end(), same);
    if (found == running.domains.end()) found = running.domains.insert(found, domain);
    index = static_cast<size_t>(found - running.domains.begin());
  }
  running.disks.resize(std::max(running.disks.size(), to + 1));
  running.disks[to] = std::move(entry);
}

// If the disk has a label of this pool that the catalog does not list, a crash or a recovery has
// undone an earlier `disk add` or `disk replace`. That label is removed first, unless the disk has
// shards, which may be the only copies.
Status ClaimForPool(MetaStore& meta, const DiskStore& store, const DiskLabel& label) {
  const Result<DiskLabel> found = store.ReadLabel();
  if (found && found->pool == label.pool && !IsListed(*meta.Lock(), *found) &&
      TRY(store.List(ShardArea::kData)).empty()) {
    TRY(store.Release());
  }
  TRY(store.CheckUnclaimed());
  return store.Claim(label);
}

// The disk in `slot`, if it is one that was replaced and has shards that are not yet rebuilt.
Result<std::optional<Disk>> FindReplaced(DiskArray& array, GroupId group, Slot slot,
                                         const OpContext& op) {
  const SlotLease lease = TRY(array.manager.LeaseSlots(group, {slot}, op));
  const Result<DiskLabel> label = lease.store(slot).ReadLabel();
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  if (!label || label->pool != array.pool_id || !IsListed(*catalog, *label)) return std::nullopt;
  const Disk& disk = catalog->disks[label->disk];
  if (disk.role == DiskRole::kGone && disk.shard_bytes > 0) return disk;
  return std::nullopt;
}

Status CheckLayoutWith(const Config& config, Layout layout, const Disk& disk, Slot slot) {
  layout.groups[Raw(disk.group)].slots.push_back(slot);
  if (config.pool.tiered()) {
    layout.tier_of.resize(config.disks.size());
    layout.tier_of[slot] = disk.tier;
  }
  return CheckLayout(config, layout);
}

// The row that a new disk in `slot` of `config` is to have.
Result<Disk> FindPlaceFor(DiskArray& array, const Config& config, Slot slot) {
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  const Layout layout = array.map.LayoutOf(*catalog);
  const GroupId group = TRY(ChooseGroupForDisk(config, layout, slot));
  Disk disk{.name = config.disks[slot].name, .group = group};
  if (!config.pool.tiered()) return disk;
  std::vector<uint64_t> weights(config.disks.size());
  for (const Disk& other : catalog->disks.all()) {
    if (const std::optional<Slot> at = array.map.SlotOf(other.id))
      weights[*at] = other.takes_shards() ? other.weight : 0;
  }
  disk.tier = ChooseTierForDisk(config, layout, disk.group, slot, weights);
  TRY(CheckLayoutWith(config, layout, disk, slot));
  return disk;
}

Status CheckCanDoWithout(DiskArray& array, const Disk& old, const OpContext& op) {
  // Waking the group updates the condition of its disks.
  TRY(array.manager.Wake(old.group, Priority::kForeground, op));
  DiskSet absent = AbsentDisks(*array.meta.Lock());
  if (!absent.insert(old.id).second) return {};
  for (const Endangered& blob : TRY(FindEndangered(array.meta, old.group, absent))) {
    if (blob.margin >= 0) continue;
    return Fail(Code::kUnavailable,
                "some data cannot be read without disk {0}. Use `archivectl disk add` and then "
                "`archivectl disk retire {0}`, which reads it too",
                old.name);
  }
  return {};
}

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

Result<AddedDisk> DiskChanger::Add(const Path& path, const OpContext& op) {
  FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  Config file = TRY(LoadConfigFile());
  std::optional<Slot> entry = FindEntry(file, path);
  if (!entry) {
    file = TRY(ParseConfig(TRY(WithDiskAdded(file, path, NamesInUse(array_))), file.file));
    entry = file.disks.size() - 1;
  }
  const std::string& name = file.disks[*entry].name;
  if (DiskNamed(array_, name)) {
    return Fail(Code::kInvalid,
                "{0} is in the pool already, as {1}; for a new disk in its place, "
                "run `archivectl disk replace {1} {0}`",
                path.string(), name);
  }
  Config running = *array_.config.Get();
  const Slot slot = FindEntry(running, file.disks[*entry].path).value_or(running.disks.size());
  ImportEntry(file, *entry, running, slot);
  const Disk disk = TRY(FindPlaceFor(array_, running, slot));
  GroupId group = disk.group;
  array_.manager.Reconfigure(running);
  if (const std::optional<Disk> replaced = TRY(FindReplaced(array_, group, slot, op))) {
    group = replaced->group;
    TRY(Reinstate(slot, *replaced, file.text));
  } else {
    TRY(AttachDisk(slot, disk, std::nullopt, file.text, op));
  }
  TRY(WakeAndBackUp(array_, group, Priority::kForeground, op));
  paused.reset();
  const Result<uint64_t> moved =
      Rebalance(array_, repairer_, group, op, TRY(DiskNamed(array_, name)).id);
  if (!moved) {
    return Fail(
        fmt::format("{} is added, and `archivectl restripe` will give it the rest of its share",
                    name),
        moved.error());
  }
  return AddedDisk{name, group};
}

Result<RebuildReport> DiskChanger::Replace(std::string_view name, const Path& path,
                                           const OpContext& op) {
  FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  const Disk old = TRY(DiskNamed(array_, name));
  TRY(CheckCanDoWithout(array_, old, op));
  const Config before = *array_.config.Get();
  const Slot slot = array_.map.SlotOf(old.id).value();
  const std::string& entry_name = before.disks[slot].name;
  const Config file =
      TRY(ParseConfig(TRY(WithDiskPath(TRY(LoadConfigFile()), entry_name, path)), before.file));
  Config running = before;
  for (Slot entry = 0; entry < file.disks.size(); ++entry) {
    if (file.disks[entry].name == entry_name) ImportEntry(file, entry, running, slot);
  }
  TRY(CheckLayout(running, array_.map.LayoutOf(*array_.meta.Lock())));
  // The spin manager loses track of the old disk once the slot has another path, so the disks are
  // stopped first. In an enclosure, stopping also unmounts the old disk, or records how the new
  // disk at the same path is mounted.
  FairMutex::Guard suspended = TRY(gears_.SuspendDisk(slot, op.stop));
  const auto switch_to = [&](const Config& config) {
    if (running.disks[slot].path != before.disks[slot].path || IsEnclosed(before, slot)) {
      static_cast<void>(array_.manager.spin().SleepNow({}));
    }
    array_.manager.Reconfigure(config);
  };
  switch_to(running);
  const Status attached = AttachDisk(slot, {.name = old.name, .group = old.group, .tier = old.tier},
                                     old.id, file.text, op);
  if (!attached) switch_to(before);
  TRY(attached);
  suspended.reset();
  // A recovery must know the new disk before that gets shards, or it could not be claimed again. If
  // this fails for lack of room, the rebuild matters more.
  static_cast<void>(WakeAndBackUp(array_, old.group, Priority::kForeground, op));
  paused.reset();
  RebuildReport report = TRY(Rebuild(array_, repairer_, before.pool.rebuild_after, op, old.group));
  // The old disk held shards of the catalog's backups, even if it held no data.
  TRY(WakeAndBackUp(array_, old.group, Priority::kForeground, op));
  return report;
}

Result<RebuildReport> DiskChanger::Retire(std::string_view name, const OpContext& op) {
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

// Reads the configuration file again, because its owner may have edited it since the pool was
// opened.
Result<Config> DiskChanger::LoadConfigFile() { return LoadConfig(env_, array_.config.Get()->file); }

// Labels the disk in `slot` of the running configuration, and makes it part of the pool. The
// configuration file is saved before the catalog commits. After a crash between the two, an entry
// without a disk is harmless, whereas a disk without an entry would keep the pool from opening.
Status DiskChanger::AttachDisk(Slot slot, Disk disk, std::optional<DiskId> replaced,
                               const std::string& text, const OpContext& op) {
  const Path path = array_.config.Get()->disks[slot].path;
  const SlotLease lease = TRY(array_.manager.LeaseSlots(disk.group, {slot}, op));
  disk.id = DiskId{static_cast<uint32_t>(array_.meta.Lock()->disks.all().size())};
  disk.path = path.string();
  disk.token = RandomU64();
  TRY(ClaimForPool(array_.meta, lease.store(slot),
                   {array_.pool_id, disk.id, disk.group, disk.name, disk.token}));
  array_.manager.NoteNewDisk(path);
  const std::vector<DiskId> on_same_fs = TRY(array_.free_space.MeasureNewDisk(disk, replaced));
  disk.weight =
      std::min(disk.capacity_limit, array_.config.Get()->disks[slot].capacity.value_or(UINT64_MAX));
  if (Status saved = SaveConfigFile(env_, array_.config.Get()->file, text); !saved) {
    static_cast<void>(lease.store(slot).Release());
    return saved;
  }

  MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
  for (const DiskId id : on_same_fs) {
    TRY(catalog->disks.Modify(id, [&](Disk& row) { row.disks_on_fs = disk.disks_on_fs; }));
  }
  if (replaced) {
    TRY(catalog->disks.Modify(*replaced, [](Disk& row) { row.role = DiskRole::kGone; }));
    TRY(catalog->disks.Modify(disk.group, [](DiskGroup& row) { row.backup_first = 0; }));
  }
  TRY(catalog->disks.Insert(disk));
  array_.map.Assign(disk.id, slot);
  TRY(catalog->SetSetting(kConfigSetting, text));
  return array_.meta.Commit(catalog);
}

// Takes a replaced disk back, to be read from and emptied.
Status DiskChanger::Reinstate(Slot slot, const Disk& disk, const std::string& text) {
  const auto config = array_.config.Get();
  const Layout layout = array_.map.LayoutOf(*array_.meta.Lock());
  TRY(CheckLayoutWith(*config, layout, disk, slot));
  TRY(SaveConfigFile(env_, config->file, text));
  MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
  TRY(catalog->disks.Modify(disk.id, [&](Disk& row) {
    row.name = config->disks[slot].name;
    row.path = config->disks[slot].path.string();
    row.role = DiskRole::kRetiring;
  }));
  array_.map.Assign(disk.id, slot);
  TRY(catalog->SetSetting(kConfigSetting, text));
  return array_.meta.Commit(catalog);
}

// Takes a retiring disk that holds no shard any more out of the catalog and the configuration file.
Status DiskChanger::DetachDisk(const Disk& disk, const OpContext& op) {
  const FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  const Config file = TRY(LoadConfigFile());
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
