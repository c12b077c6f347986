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
#include "pool/reshape/disk_lookup.h"
#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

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

}  // namespace archivefs
