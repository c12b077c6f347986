// The half of DiskChanger that replaces disks.
#include <algorithm>
#include <set>

#include "config/edit.h"
#include "config/paths.h"
#include "placement/layout.h"
#include "pool/disks/margins.h"
#include "pool/maintenance/backup.h"
#include "pool/maintenance/group_work.h"
#include "pool/reshape/disk_changes.h"
#include "pool/reshape/disk_copy.h"
#include "pool/reshape/disk_lookup.h"
#include "pool/reshape/new_disk.h"
#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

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

// Whether `disk` has replaced one of its name, whose shards have not all been rebuilt.
bool IsBeingFilled(const Catalog& catalog, const Disk& disk) {
  return disk.condition == DiskCondition::kOk &&
         std::ranges::any_of(catalog.disks.all(), [&](const Disk& other) {
           return other.role == DiskRole::kGone && other.name == disk.name && other.shard_bytes > 0;
         });
}

// Whether the limits let these disks spin beside the disks on duty.
bool CanSpinBesideDuty(const Config& config, GearController& gears, std::set<Slot> slots) {
  for (const std::vector<Slot>& duty : gears.Report(false).value_or(GearReport()).duty)
    slots.insert(duty.begin(), duty.end());
  return CheckLayout(config, {.groups = {Group{.slots = {slots.begin(), slots.end()}}}})
      .has_value();
}

// Stops the disk in a slot that was added for a copy, and takes that slot out of the running
// configuration. The caller has paused the destager.
void WithdrawSlot(DiskArray& array, Slot slot) {
  static_cast<void>(array.manager.spin().SleepNow({}));
  Config config = *array.config.Get();
  if (slot + 1 != config.disks.size()) return;
  config.disks.pop_back();
  array.manager.Reconfigure(config);
}

// Records, before the copy takes the original's place, what a rebuild must supply.
Status MarkUncopied(DiskArray& array, const DiskCopy& copy) {
  RebuildReport unused;
  for (const Shard& shard : TRY(copy.FindUncopied(unused))) {
    const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
    if (TRY(catalog->blobs.Find(shard.blob))) TRY(catalog->shards.SetDamaged(shard, true));
  }
  if (!copy.has_all_backups()) {
    TRY(StartNewChain(array.meta, copy.original().group));
    const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
    TRY(catalog->disks.Modify(copy.original().id, [](Disk& row) { row.last_backup = 0; }));
  }
  return array.meta.Commit();
}

// Drops from a disk's row all that described the original, and not its contents.
void RenewRow(Disk& row, const Disk& measured, const DiskConfig& entry) {
  row.path = entry.path.string();
  row.condition = DiskCondition::kOk;
  row.problem.clear();
  row.smart.clear();
  row.troubled_since = row.smart_time = 0;
  row.errors = row.spin_ups = 0;
  row.disks_on_fs = measured.disks_on_fs;
  row.capacity_limit = measured.capacity_limit;
  row.file_limit = measured.file_limit;
  row.weight = std::min(row.capacity_limit, entry.capacity.value_or(UINT64_MAX));
}

}  // namespace

struct DiskChanger::Replacement {
  Slot slot = 0;
  Config config;  // The running configuration, with the new path in `slot`.
  std::string file_text;
  std::string file_base;  // The file as it was read.
};

Result<DiskChanger::Replacement> DiskChanger::PlanReplace(const Disk& old, const Path& path) {
  const std::optional<Slot> slot = array_.map.SlotOf(old.id);
  if (!slot) return Fail(Code::kUnavailable, "disk {} has left the pool meanwhile", old.name);
  Replacement replacement{*slot, *array_.config.Get()};
  const std::string name = replacement.config.disks[*slot].name;
  const Config base = TRY(LoadConfigFile());
  const std::string text = TRY(WithDiskPath(base, name, path));
  const Config file = TRY(ParseConfig(text, replacement.config.file));
  // A retired disk keeps its slot until the next mount, and two slots must not drive one device.
  const std::optional<Slot> vacated = FindEntry(replacement.config, path);
  if (vacated && !array_.map.DiskAt(*vacated))
    replacement.config.disks[*vacated].path = replacement.config.disks[*slot].path;
  ImportEntry(file, FindEntry(file, path).value(), replacement.config, *slot);
  TRY(CheckLayout(replacement.config, array_.map.LayoutOf(*array_.meta.Lock())));
  replacement.file_text = file.text;
  replacement.file_base = base.text;
  return replacement;
}

Result<RebuildReport> DiskChanger::Replace(std::string_view name, const Path& typed_path,
                                           const OpContext& op, BareMountPoint bare) {
  FairMutex::Guard alone = TRY(slots_mutex_.Lock(op.stop));
  TRY(array_.meta.CheckWritable());
  const Path path = NormalPath(typed_path);
  const Disk old = TRY(DiskNamed(array_, name));
  const Replacement replacement = TRY(PlanReplace(old, path));
  if (!IsEnclosed(replacement.config, replacement.slot)) {
    if (!array_.free_space.MeasureNewDisk(path)) return NotADirectory(path);
    if (bare == BareMountPoint::kRefuse) TRY(array_.mounts.CheckMounted({&path, 1}));
  }
  std::optional<RebuildReport> copied;
  if (old.path != path.string()) {
    copied = TRY(ReplaceByCopy(old, path, bare, op));
  } else if (IsBeingFilled(*array_.meta.Lock(), old)) {
    // This is an interrupted replacement, unless the label shows that the disk is yet another.
    TRY(array_.manager.Wake(old.group, Priority::kForeground, op));
  }
  const Disk present = array_.meta.Lock()->disks[old.id];
  const bool is_resumed = old.path == path.string() && present.path == old.path &&
                          IsBeingFilled(*array_.meta.Lock(), present);
  if (!copied && !is_resumed) TRY(ReplaceByRebuild(old, path, bare, op));
  alone.reset();

  RebuildReport report =
      TRY(Rebuild(array_, repairer_, array_.config.Get()->pool.rebuild_after, op, old.group));
  // The old disk held shards of the catalog's backups, even if it held no data.
  if (!copied || array_.meta.Lock()->disks[old.group].backup_first == 0)
    TRY(WakeAndBackUp(array_, old.group, Priority::kForeground, op));
  if (copied) {
    report.rebuilt_blobs += copied->rebuilt_blobs;
    report.rebuilt_bytes += copied->rebuilt_bytes;
    report.copied_bytes = copied->copied_bytes;
  }
  return report;
}

// The copy keeps the old disk's number and token, so neither the catalog's shards nor its backups
// change. Returns nothing, having left no trace, if the new disk has to be rebuilt instead.
Result<std::optional<RebuildReport>> DiskChanger::ReplaceByCopy(const Disk& old, const Path& path,
                                                                BareMountPoint bare,
                                                                const OpContext& op) {
  FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  const Replacement replacement = TRY(PlanReplace(old, path));
  Config both = *array_.config.Get();
  // A disk that has been retired keeps its slot until the next mount.
  const Slot target = FindEntry(both, path).value_or(both.disks.size());
  if (array_.map.DiskAt(target)) return std::nullopt;
  ImportEntry(replacement.config, replacement.slot, both, target);
  if (!CanSpinBesideDuty(both, gears_, {target})) return std::nullopt;
  const bool is_late =
      old.condition == DiskCondition::kSlow || old.condition == DiskCondition::kHung;
  const bool may_read = !is_late && CanSpinBesideDuty(both, gears_, {replacement.slot, target});
  array_.manager.Reconfigure(both);
  paused.reset();

  DiskCopy copy(array_, old, replacement.slot, target, may_read, op);
  const Result<bool> switched = [&]() -> Result<bool> {
    {
      const SlotLease lease = TRY(copy.Lease(Priority::kForeground));
      if (bare == BareMountPoint::kRefuse) TRY(array_.mounts.CheckMounted({&path, 1}));
      if (!TRY(copy.Begin(lease))) return false;
    }
    TRY(copy.CopyWhileInUse());
    // A second round follows only if the original fails during the first.
    do {
      if (!copy.original_reads()) TRY(CheckCanDoWithout(array_, old, op));
    } while (!TRY(SwitchToCopy(copy, op)));
    return true;
  }();
  // A copy whose original has gone may hold the only shards that make some data readable.
  const bool keep = switched.Is(Code::kCancelled) ||
                    array_.meta.Lock()->disks[old.id].out_of_reach() ||
                    array_.config.Get()->disks[replacement.slot].path == path;
  if (!switched && !keep) copy.Discard();
  paused = TRY(destager_.Pause({}));
  WithdrawSlot(array_, target);
  if (switched.Is(Code::kNoSpace) && !keep) return std::nullopt;
  if (!TRY(switched)) return std::nullopt;
  RebuildReport report;
  TRY(copy.FindUncopied(report));
  return report;
}

// Puts the copy in the original's slot, and the original in the copy's. Returns false, having done
// neither, if the original stops reading meanwhile.
Result<bool> DiskChanger::SwitchToCopy(DiskCopy& copy, const OpContext& op) {
  const Disk& old = copy.original();
  const FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  const FairMutex::Guard suspended = TRY(gears_.SuspendDisk(copy.source(), op.stop));
  const bool was_reading = copy.original_reads();
  std::optional<SlotLease> lease = TRY(copy.Lease(Priority::kForeground));
  FairMutex::Guard locked = TRY(array_.locks.LockWithoutLease(old.group, op));
  TRY(copy.CatchUp(*lease));
  if (copy.original_reads() != was_reading) return false;
  Replacement replacement = TRY(PlanReplace(old, copy.target_path()));
  if (replacement.slot != copy.source())
    return Fail(Code::kUnavailable, "disk {} has moved meanwhile; try again", old.name);
  ImportEntry(*array_.config.Get(), copy.source(), replacement.config, copy.target());
  TRY(MarkUncopied(array_, copy));

  Disk measured = array_.meta.Lock()->disks[old.id];
  const SpaceInfo space = TRY(array_.free_space.MeasureNewDisk(copy.target_path()));
  const auto sharing = array_.free_space.ShareFileSystems({&measured, 1}, {&space, 1}, old.id);
  TRY(lease->store(copy.target()).WriteConfigCopy(replacement.file_text));
  TRY(lease->store(copy.target()).RepairLabel(LabelOf(array_.pool_id, measured)));
  // From here on the next mount would take the copy, so this process must too.
  TRY(SaveConfigAndLock(array_, env_, replacement.file_base, replacement.file_text));
  lease.reset();
  array_.manager.Reconfigure(replacement.config);
  array_.manager.NoteNewDisk(copy.target_path());
  array_.manager.NoteCopiedDisk(old.group);
  {
    MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
    const bool stays = catalog->disks[old.group].takes_data();
    TRY(catalog->disks.Modify(old.id, [&](Disk& row) {
      RenewRow(row, measured, replacement.config.disks[copy.source()]);
      if (stays) row.role = DiskRole::kMember;
    }));
    TRY(StoreDisksOnFs(*catalog, sharing));
    TRY(array_.meta.Commit(catalog));
  }
  locked.reset();
  if (!copy.original_reads()) return true;
  // If this fails, the original is like any old image of the disk, which the pool can deal with.
  const auto original = array_.manager.LeaseSlots(old.group, {copy.target()}, {.cause = op.cause});
  if (original)
    static_cast<void>(
        original->store(copy.target()).RepairLabel(CopiedOriginalLabel(array_.pool_id, old)));
  return true;
}

// Gives the old disk up, and puts the new one in its slot with no shards.
Status DiskChanger::ReplaceByRebuild(const Disk& old, const Path& path, BareMountPoint bare,
                                     const OpContext& op) {
  const FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  TRY(CheckCanDoWithout(array_, old, op));
  const Config before = *array_.config.Get();
  const Replacement replacement = TRY(PlanReplace(old, path));
  const Slot slot = replacement.slot;
  // The spin manager loses track of the old disk once the slot has another path, so the disks are
  // stopped first. In an enclosure, stopping also unmounts the old disk, or records how the new
  // disk at the same path is mounted.
  FairMutex::Guard suspended = TRY(gears_.SuspendDisk(slot, op.stop));
  const auto switch_to = [&](const Config& config) {
    if (path != before.disks[slot].path || IsEnclosed(before, slot))
      static_cast<void>(array_.manager.spin().SleepNow({}));
    array_.manager.Reconfigure(config);
  };
  switch_to(replacement.config);
  const Status attached = AttachReplacement(replacement, old, bare, op);
  if (!attached && array_.map.SlotOf(old.id)) switch_to(before);
  TRY(attached);
  suspended.reset();
  // A recovery must know the new disk before that gets shards, or it could not be claimed again. If
  // this fails for lack of room, the rebuild matters more.
  static_cast<void>(WakeAndBackUp(array_, old.group, Priority::kForeground, op));
  return {};
}

Status DiskChanger::AttachReplacement(const Replacement& replacement, const Disk& old,
                                      BareMountPoint bare, const OpContext& op) {
  const DiskConfig& entry = replacement.config.disks[replacement.slot];
  const SlotLease lease = TRY(array_.manager.LeaseSlots(old.group, {replacement.slot}, op));
  const DiskStore& store = lease.store(replacement.slot);
  if (bare == BareMountPoint::kRefuse) TRY(array_.mounts.CheckMounted({&entry.path, 1}));
  const DiskId id{static_cast<uint32_t>(array_.meta.Lock()->disks.all().size())};
  Disk disk{.id = id,
            .name = old.name,
            .path = entry.path.string(),
            .group = old.group,
            .role = array_.meta.Lock()->disks[old.group].takes_data() ? DiskRole::kMember
                                                                      : DiskRole::kRetiring,
            .tier = old.tier,
            .token = RandomU64()};
  TRY(ClaimNewDisk(array_, store, entry.path, LabelOf(array_.pool_id, disk)));
  std::map<DiskId, uint32_t> sharing;
  Result<MetaStore::Txn> locked = [&]() -> Result<MetaStore::Txn> {
    const SpaceInfo space = TRY(array_.free_space.MeasureNewDisk(entry.path));
    sharing = array_.free_space.ShareFileSystems({&disk, 1}, {&space, 1}, old.id);
    return SaveConfigAndLock(array_, env_, replacement.file_base, replacement.file_text);
  }();
  if (!locked) static_cast<void>(store.Release());
  MetaStore::Txn catalog = TRY(std::move(locked));
  disk.weight = std::min(disk.capacity_limit, entry.capacity.value_or(UINT64_MAX));
  TRY(StoreDisksOnFs(*catalog, sharing));
  TRY(catalog->disks.Modify(old.id, [](Disk& row) { row.role = DiskRole::kGone; }));
  TRY(catalog->disks.Modify(disk.group, [](DiskGroup& row) { row.backup_first = 0; }));
  TRY(catalog->disks.Insert(disk));
  array_.map.Assign(disk.id, replacement.slot);
  return array_.meta.Commit(catalog);
}

}  // namespace archivefs
