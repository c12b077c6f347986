// The half of DiskChanger that adds disks.
#include <algorithm>
#include <map>
#include <set>
#include <sstream>

#include "base/log.h"
#include "config/paths.h"
#include "meta/settings.h"
#include "placement/layout.h"
#include "pool/maintenance/group_work.h"
#include "pool/maintenance/rebalance.h"
#include "pool/reshape/disk_changes.h"
#include "pool/reshape/new_disk.h"
#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

using SlotsByGroup = std::map<GroupId, std::vector<Slot>>;

// The disks that are still in the pool, and whose `disk add` has not finished.
Result<std::vector<Disk>> FindUnfinished(const Catalog& catalog) {
  std::istringstream numbers(TRY(catalog.Setting(kUnfinishedAddSetting)).value_or(""));
  std::vector<Disk> disks;
  for (uint32_t number = 0; numbers >> number && number < catalog.disks.all().size();) {
    if (catalog.disks[DiskId{number}].role != DiskRole::kGone)
      disks.push_back(catalog.disks[DiskId{number}]);
  }
  return disks;
}

Status NoteUnfinished(Catalog& catalog, std::span<const Disk> joined) {
  std::string numbers = TRY(catalog.Setting(kUnfinishedAddSetting)).value_or("");
  for (const Disk& disk : joined) numbers += fmt::format("{} ", Raw(disk.id));
  return catalog.NoteSetting(kUnfinishedAddSetting, numbers);
}

// The groups that have had no disks but these.
std::set<GroupId> GroupsFormedBy(const Catalog& catalog, std::span<const Disk> disks) {
  std::set<GroupId> groups;
  for (const Disk& disk : disks) groups.insert(disk.group);
  for (const Disk& disk : catalog.disks.all()) {
    if (std::ranges::count(disks, disk.id, &Disk::id) == 0) groups.erase(disk.group);
  }
  return groups;
}

// Looks at every new disk before any is written. Returns the disk that is to be taken back, if the
// plan is for that one alone.
Result<std::optional<Disk>> InspectAll(DiskArray& array, const GrowthPlan& plan,
                                       const SlotsByGroup& groups, BareMountPoint bare,
                                       const OpContext& op) {
  bool has_backups = false;
  for (const auto& [group, slots] : groups) {
    const SlotLease lease = TRY(array.manager.LeaseSlots(group, slots, op));
    std::vector<Path> paths;
    for (const Slot slot : slots) {
      paths.push_back(plan.config.disks[slot].path);
      const NewDiskFindings found = TRY(InspectNewDisk(array, lease.store(slot), paths.back()));
      if (found.still_needed && plan.added.size() == 1) return found.still_needed;
      has_backups = has_backups || found.has_backups;
    }
    // A disk in an enclosure may have been mounted only now.
    if (bare == BareMountPoint::kRefuse) TRY(array.mounts.CheckMounted(paths));
  }
  if (has_backups) TRY(array.manager.ProveCatalogCurrent(op));
  return std::nullopt;
}

// The rows of the planned disks, in the order of GrowthPlan::added.
std::vector<Disk> MakeRows(DiskArray& array, const GrowthPlan& plan) {
  auto next_id = static_cast<uint32_t>(array.meta.Lock()->disks.all().size());
  std::vector<Disk> disks;
  for (const Slot slot : plan.added) {
    const DiskConfig& entry = plan.config.disks[slot];
    disks.push_back({.id = DiskId{next_id++},
                     .name = entry.name,
                     .path = entry.path.string(),
                     .group = plan.GroupOf(slot),
                     .tier = plan.layout.tier_of.empty() ? 0 : plan.layout.tier_of[slot],
                     .token = RandomU64()});
  }
  return disks;
}

// Labels the disks and measures them. Notes in `claimed` each disk that it has labelled.
Result<std::vector<SpaceInfo>> ClaimAll(DiskArray& array, const GrowthPlan& plan,
                                        std::span<const Disk> disks, const SlotsByGroup& groups,
                                        SlotsByGroup& claimed, const OpContext& op) {
  std::vector<SpaceInfo> spaces(disks.size());
  // The last group is still spinning from the inspection.
  for (auto group = groups.rbegin(); group != groups.rend(); ++group) {
    const SlotLease lease = TRY(array.manager.LeaseSlots(group->first, group->second, op));
    for (size_t i = 0; i < disks.size(); ++i) {
      if (disks[i].group != group->first) continue;
      const DiskStore& store = lease.store(plan.added[i]);
      // Two paths may lead to one directory, through a link or a bind mount.
      const Result<DiskLabel> label = store.ReadLabel();
      const auto twin = label ? std::ranges::find(disks, label->token, &Disk::token) : disks.end();
      if (twin != disks.end()) {
        return Fail(Code::kInvalid, "{} and {} are the same directory; name each disk once",
                    twin->path, disks[i].path);
      }
      TRY(ClaimNewDisk(array, store, disks[i].path, LabelOf(array.pool_id, disks[i])));
      claimed[group->first].push_back(plan.added[i]);
      spaces[i] = TRY(array.free_space.MeasureNewDisk(disks[i].path));
    }
  }
  return spaces;
}

// The operation's stop token is not passed, because a cancelled add must be undone too.
void ReleaseAll(DiskArray& array, const SlotsByGroup& claimed, const WakeCause& cause) {
  for (const auto& [group, slots] : claimed) {
    const Result<SlotLease> lease = array.manager.LeaseSlots(group, slots, {.cause = cause});
    if (!lease) continue;
    for (const Slot slot : slots) static_cast<void>(lease->store(slot).Release());
  }
}

// Backs the catalog up to the groups of the new disks, since a recovery must know a disk before
// that gets shards. If a group is new, the others get a backup too. A recovery from any of them
// then knows of the new group, and an old copy of the catalog, which would never look at the new
// group, is found out by the others.
Status BackUpAfterJoining(DiskArray& array, std::span<const Disk> joined, const OpContext& op) {
  std::set<GroupId> receiving;
  for (const Disk& disk : joined) receiving.insert(disk.group);
  const bool tell_others = !GroupsFormedBy(*array.meta.Lock(), joined).empty();
  const std::vector<DiskGroup> groups = array.meta.Lock()->disks.PresentGroups();
  for (const DiskGroup& group : groups) {
    if (!tell_others || receiving.contains(group.id)) continue;
    op.ReportProgress("backing up the catalog", 0, 0);
    // A group that is dead or full must not keep the pool from growing.
    const Status told = WakeAndBackUp(array, group.id, Priority::kForeground, op);
    TRY(op.CheckCancelled());
    TRY(array.meta.CheckWritable());
    if (!told)
      LogWarning("group {} has no backup that knows the new group: {}", Raw(group.id),
                 told.error().message);
  }
  for (const GroupId group : receiving) TRY(WakeAndBackUp(array, group, Priority::kForeground, op));
  return {};
}

}  // namespace

Result<GrowthPlan> DiskChanger::PlanAdd(std::span<const Path> paths, BareMountPoint bare) {
  const std::vector<Disk> unfinished = TRY(FindUnfinished(*array_.meta.Lock()));
  std::vector<Path> new_paths;
  for (const Path& path : paths) {
    const Path normal = NormalPath(path);
    if (std::ranges::count(unfinished, normal.string(), &Disk::path) == 0)
      new_paths.push_back(normal);
  }
  GrowthPlan plan = TRY(PlanGrowth(array_, TRY(LoadConfigFile()), new_paths));
  std::vector<Path> mounted;
  for (const Slot slot : plan.added) {
    if (IsEnclosed(plan.config, slot)) continue;
    mounted.push_back(plan.config.disks[slot].path);
    if (!array_.free_space.MeasureNewDisk(mounted.back())) return NotADirectory(mounted.back());
  }
  if (bare == BareMountPoint::kRefuse) TRY(array_.mounts.CheckMounted(mounted));
  return plan;
}

Result<std::vector<AddedDisk>> DiskChanger::AddAll(std::span<const Path> paths, const OpContext& op,
                                                   BareMountPoint bare) {
  FairMutex::Guard alone = TRY(slots_mutex_.Lock(op.stop));
  FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  TRY(array_.meta.CheckWritable());
  const GrowthPlan plan = TRY(PlanAdd(paths, bare));
  if (!plan.added.empty()) TRY(JoinPlanned(plan, bare, op));
  const std::vector<Disk> joined = TRY(FindUnfinished(*array_.meta.Lock()));
  const std::set<GroupId> formed = GroupsFormedBy(*array_.meta.Lock(), joined);
  const Status finished = [&]() -> Status {
    TRY(BackUpAfterJoining(array_, joined, op));
    paused.reset();
    for (const Disk& disk : joined) TRY(Rebalance(array_, repairer_, disk.group, op, disk.id));
    MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
    TRY(catalog->NoteSetting(kUnfinishedAddSetting, ""));
    return array_.meta.Commit(catalog);
  }();
  if (!finished)
    return Fail("the disks have joined the pool; run the same command again to finish",
                finished.error());
  std::vector<AddedDisk> added;
  added.reserve(joined.size());
  for (const Disk& disk : joined)
    added.push_back({disk.name, disk.group, disk.path, formed.contains(disk.group)});
  return added;
}

Result<AddedDisk> DiskChanger::Add(const Path& path, const OpContext& op) {
  std::vector<AddedDisk> added = TRY(AddAll({&path, 1}, op));
  if (added.empty()) return Fail(Code::kUnavailable, "{} has left the pool again", path.string());
  return std::move(added.back());
}

// Runs with the planned configuration, and goes back to the present one unless the disks join.
Status DiskChanger::JoinPlanned(const GrowthPlan& plan, BareMountPoint bare, const OpContext& op) {
  // The disks on duty leave room for any existing group, but perhaps not for a new or larger one.
  FairMutex::Guard suspended;
  const Result<GearReport> gears = gears_.Report(false);
  if (gears && !CheckGearFits(plan.config, plan.layout, gears->choice.gear))
    suspended = TRY(gears_.SuspendDisk(std::nullopt, op.stop));

  const Config before = *array_.config.Get();
  SpinManager& spin = array_.manager.spin();
  array_.manager.Reconfigure(plan.config);
  spin.AwaitFirstQuery();
  const std::vector<DiskPowerStatus> power = spin.Disks();
  Status attached = Attach(plan, bare, op);
  if (array_.map.DiskAt(plan.added.front())) {
    array_.events.disk_changed.Emit();
    return attached;
  }
  // A command that was interrupted does not wait for a disk to finish starting. The disks then keep
  // their slots until the next mount, so that the limits count them and they are stopped.
  const std::vector<DiskPowerStatus> after = spin.Disks();
  const auto is_starting = [&](Slot slot) { return after[slot].state == PowerState::kStarting; };
  if (op.stop.stop_requested() && std::ranges::any_of(plan.added, is_starting)) return attached;
  // Nothing will count or stop these disks any more, so any that were woken are stopped now.
  const auto slept = [&](Slot slot) { return power[slot].state != PowerState::kActive; };
  if (std::ranges::any_of(plan.added, slept)) static_cast<void>(spin.SleepNow({}));
  array_.manager.Reconfigure(before);
  return attached;
}

Status DiskChanger::Attach(const GrowthPlan& plan, BareMountPoint bare, const OpContext& op) {
  SlotsByGroup groups;
  for (const Slot slot : plan.added) groups[plan.GroupOf(slot)].push_back(slot);
  if (const std::optional<Disk> needed = TRY(InspectAll(array_, plan, groups, bare, op)))
    return Reinstate(plan, *needed);

  std::vector<Disk> disks = MakeRows(array_, plan);
  SlotsByGroup claimed;
  std::map<DiskId, uint32_t> sharing;
  Result<MetaStore::Txn> locked = [&]() -> Result<MetaStore::Txn> {
    const std::vector<SpaceInfo> spaces = TRY(ClaimAll(array_, plan, disks, groups, claimed, op));
    sharing = array_.free_space.ShareFileSystems(disks, spaces);
    return SaveConfigAndLock(array_, env_, plan.file_base, plan.file_text);
  }();
  if (!locked) ReleaseAll(array_, claimed, op.cause);
  MetaStore::Txn catalog = TRY(std::move(locked));
  for (const Group& group : std::span(plan.layout.groups).subspan(plan.stored_groups)) {
    TRY(catalog->disks.Insert(DiskGroup{.id = group.id}));
  }
  for (size_t i = 0; i < disks.size(); ++i) {
    const std::optional<uint64_t> capacity = plan.config.disks[plan.added[i]].capacity;
    disks[i].weight = std::min(disks[i].capacity_limit, capacity.value_or(UINT64_MAX));
    TRY(catalog->disks.Insert(disks[i]));
    array_.map.Assign(disks[i].id, plan.added[i]);
  }
  TRY(StoreDisksOnFs(*catalog, sharing));
  TRY(array_.map.UpdateClasses(*catalog));
  TRY(NoteUnfinished(*catalog, disks));
  array_.manager.CountGroups(*catalog);
  array_.space.Reconfigure(*catalog);
  return array_.meta.Commit(catalog);
}

// Takes a replaced disk back into its own group, to be read from and emptied.
Status DiskChanger::Reinstate(const GrowthPlan& plan, const Disk& disk) {
  const Slot slot = plan.added.front();
  Layout layout = array_.map.LayoutOf(*array_.meta.Lock());
  layout.groups[Raw(disk.group)].slots.push_back(slot);
  if (!layout.tier_of.empty()) layout.tier_of[slot] = disk.tier;
  TRY(CheckLayout(plan.config, layout));
  MetaStore::Txn catalog = TRY(SaveConfigAndLock(array_, env_, plan.file_base, plan.file_text));
  TRY(catalog->disks.Modify(disk.id, [&](Disk& row) {
    row.name = plan.config.disks[slot].name;
    row.path = plan.config.disks[slot].path.string();
    row.role = DiskRole::kRetiring;
  }));
  array_.map.Assign(disk.id, slot);
  TRY(array_.map.UpdateClasses(*catalog));
  TRY(NoteUnfinished(*catalog, {&disk, 1}));
  return array_.meta.Commit(catalog);
}

}  // namespace archivefs
