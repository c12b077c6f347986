#include "pool/reshape/retire.h"

#include <algorithm>
#include <optional>

#include "base/log.h"
#include "config/loader.h"
#include "meta/settings.h"
#include "pool/maintenance/backup.h"
#include "pool/maintenance/garbage.h"
#include "pool/maintenance/group_shape.h"
#include "pool/maintenance/group_work.h"
#include "pool/ondisk/config_file.h"
#include "pool/reshape/disk_lookup.h"
#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

constexpr Duration kResumeDelay = 1s;
constexpr Duration kResumeRetry = 6h;  // After an attempt that could not finish.
constexpr size_t kGarbageForgottenAtOnce = 1024;

Departure WholeGroup(GroupId group) {
  return {group, std::nullopt, fmt::format("group {}", Raw(group))};
}

Result<uint64_t> CountBlobsLeft(DiskArray& array, const Departure& departure) {
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  const MoveRequest request = BlobsAffectedBy(array, *catalog, departure);
  if (request.disk) return catalog->disks[*request.disk].shard_files;
  return catalog->blobs.CountCold(request.source);
}

// The work that a retirement has left, apart from what the RepairScheduler does within a group.
std::vector<Departure> FindInterrupted(DiskArray& array) {
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  std::vector<Departure> departures;
  for (const DiskGroup& group : catalog->disks.groups()) {
    if (group.role == DiskRole::kRetiring) departures.push_back(WholeGroup(group.id));
  }
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.role != DiskRole::kRetiring || !catalog->disks[disk.group].takes_data()) continue;
    if (OverflowOf(array, *catalog, disk) > 0)
      departures.push_back({disk.group, disk.id, disk.name});
  }
  return departures;
}

// Disks are wiped only by a catalog that has proved to be current. The departing group need not
// add to the proof if its disks are away, since the administrator is giving them up. If none of
// them is here, nothing will be deleted, and no proof is needed.
Status ProveBeforeLeaving(DiskArray& array, const Departure& departure, const OpContext& op) {
  Status proved = array.manager.ProveCatalogCurrent(op);
  if (!proved.Is(Code::kUnavailable)) return proved;
  const auto is_own = [&](GroupId group) { return group == departure.group; };
  if (std::ranges::all_of(array.health.UnverifiedGroups(), is_own)) return {};
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  const auto is_away = [&](DiskId disk) { return catalog->disks[disk].out_of_reach(); };
  return std::ranges::all_of(departure.Disks(*catalog), is_away) ? Status() : proved;
}

// Gives the groups that stay a backup of every commit so far. After a whole group, that is each of
// them, because an older backup refers to the shards that have moved. After one disk it is that
// disk's group, or one other if that holds no data and cannot be written.
Status BackUpToTheRest(DiskArray& array, const Departure& departure, const OpContext& op) {
  TRY(array.meta.Commit());
  const uint64_t wanted = array.meta.Lock()->state().important_sequence;
  std::vector<DiskGroup> groups = array.meta.Lock()->disks.groups();
  std::erase_if(groups, [&](const DiskGroup& group) {
    return !CanHoldStripe(array, *array.meta.Lock(), group.id);
  });
  const auto is_own = [&](const DiskGroup& group) { return group.id == departure.group; };
  std::stable_partition(groups.begin(), groups.end(), is_own);
  const bool one_is_enough = !groups.empty() && is_own(groups.front());
  Status outcome = Fail(Code::kUnavailable, "no group can take a backup of the catalog");
  for (const DiskGroup& group : groups) {
    const bool is_current = group.backup_first != 0 && group.backup_sequence >= wanted;
    Status backed_up =
        is_current ? Status() : WakeAndBackUp(array, group.id, Priority::kForeground, op);
    TRY(op.CheckCancelled());
    if (backed_up && one_is_enough) return {};
    if (!backed_up && is_own(group) && TRY(array.meta.Lock()->blobs.LeastParity(group.id)))
      return backed_up;
    if (!outcome) outcome = backed_up;
  }
  return outcome;
}

// Drops the records of the garbage that could not be deleted, because its disk is away.
Status ForgetGarbage(MetaStore& meta, DiskId disk) {
  while (true) {
    const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
    const std::vector<Garbage> batch =
        TRY(catalog->shards.GarbageOn(disk, INT64_MAX, kGarbageForgottenAtOnce));
    if (batch.empty()) return {};
    for (const Garbage& garbage : batch) TRY(catalog->shards.Forget(garbage));
  }
}

// A disk may have been added or replaced since the retirement began, and may have got shards since.
// The caller has paused the Destager, which holds such changes back.
Status CheckStillLeaving(DiskArray& array, const Departure& departure) {
  const std::set<DiskId> disks = departure.Disks(*array.meta.Lock());
  const auto is_retiring = [&](DiskId disk) {
    return array.meta.Lock()->disks[disk].role == DiskRole::kRetiring;
  };
  if (std::ranges::all_of(disks, is_retiring) && TRY(CountBlobsLeft(array, departure)) == 0)
    return {};
  return Fail(Code::kBusy, "a disk was added to group {} or replaced meanwhile; retire again",
              Raw(departure.group));
}

// Removes the pool's files from those of the disks that are present.
Status WipeDisks(DiskArray& array, const Departure& departure, const OpContext& op) {
  const GroupLease lease = TRY(array.manager.Wake(departure.group, Priority::kForeground, op));
  const LockedGroup group = TRY(array.locks.Lock(lease, op));
  TRY(CollectGarbageByLatestBackup(array, group, op));
  const std::set<DiskId> disks = departure.Disks(*array.meta.Lock());
  const std::vector<Disk> all = array.meta.Lock()->disks.all();
  for (const Disk& disk : all) {
    const bool has_left = disk.group == departure.group && disk.role == DiskRole::kGone;
    if (!has_left && !disks.contains(disk.id)) continue;
    if (lease.Has(disk.id)) static_cast<void>(lease.store(disk.id).Release());
    TRY(ForgetGarbage(array.meta, disk.id));
  }
  return array.meta.Commit();
}

std::vector<Slot> SlotsOfDisks(const DiskArray& array, const std::set<DiskId>& disks) {
  std::vector<Slot> slots;
  for (const DiskId disk : disks) {
    if (const std::optional<Slot> slot = array.map.SlotOf(disk)) slots.push_back(*slot);
  }
  return slots;
}

// Stops these disks, and all others that are idle. No gear starts them while the guard lives.
Result<FairMutex::Guard> StopDisks(DiskArray& array, GearController& gears,
                                   const std::vector<Slot>& slots, const OpContext& op) {
  const std::optional<Slot> only = slots.size() == 1 ? std::optional(slots.front()) : std::nullopt;
  FairMutex::Guard suspended = TRY(gears.SuspendDisk(only, op.stop));
  static_cast<void>(array.manager.spin().SleepNow(op.stop));
  TRY(op.CheckCancelled());
  return suspended;
}

}  // namespace

Retirer::Retirer(DiskArray& array, Env& env, Destager& destager, BlobRepairer& repairer,
                 BlobMover mover, GearController& gears, Activities& activities)
    : array_(array),
      env_(env),
      destager_(destager),
      repairer_(repairer),
      mover_(mover),
      gears_(gears),
      activities_(activities),
      task_(array.clock, [this](const std::stop_token& stop) { return Resume(stop); }) {
  task_.Schedule(array_.clock.Now() + kResumeDelay);
}

Result<RetireReport> Retirer::RetireDisk(std::string_view name, const OpContext& op) {
  const Disk disk = TRY(DiskNamed(array_, name));
  return Retire({disk.group, disk.id, disk.name}, op);
}

Result<RetireReport> Retirer::RetireGroup(GroupId group, const OpContext& op) {
  const std::vector<DiskGroup> groups = array_.meta.Lock()->disks.groups();
  if (Raw(group) >= groups.size()) {
    return Fail(Code::kInvalid, "the pool has no group {}; `archivectl status` lists them",
                Raw(group));
  }
  if (groups[Raw(group)].gone()) return RetireReport{};
  if (array_.meta.Lock()->disks.PresentGroups().size() == 1) {
    return Fail(Code::kInvalid,
                "group {} is the pool's last group. Add another with `archivectl disk add` first",
                Raw(group));
  }
  return Retire(WholeGroup(group), op);
}

Result<RetireReport> Retirer::Retire(const Departure& departure, const OpContext& op) {
  RetireReport report;
  ++running_calls_;
  const Status retired = [&]() -> Status {
    TRY(Begin(departure, op));
    const FairMutex::Guard guard = TRY(mutex_.Lock(op.stop));
    TRY(Empty(departure, op, report));
    return report.unfinished_blobs == 0 ? Detach(departure, op, report) : Status();
  }();
  --running_calls_;
  const bool is_stuck = report.unfinished_blobs > 0;
  task_.Schedule(array_.clock.Now() + (is_stuck ? kResumeRetry : kResumeDelay));
  TRY(retired);
  return report;
}

// Marks the disks as retiring, unless that is refused.
Status Retirer::Begin(const Departure& departure, const OpContext& op) {
  // The first check goes by the disks as they were last seen, so that most refusals need no wake.
  const auto is_troubled = [&](const Disk& disk) {
    return disk.group == departure.group && disk.role != DiskRole::kGone &&
           disk.condition != DiskCondition::kOk;
  };
  if (std::ranges::none_of(array_.meta.Lock()->disks.all(), is_troubled)) {
    TRY(Check(departure, op));
  }
  TRY(array_.manager.Wake(departure.group, Priority::kForeground, op));
  TRY(Check(departure, op));
  TRY(ConfigWithout(TRY(LoadConfig(env_, array_.config.Get()->file)), array_.meta, departure));
  TRY(ProveBeforeLeaving(array_, departure, op));

  // The group's lock ensures that no write that has already chosen these disks is still running.
  const FairMutex::Guard guard = TRY(array_.locks.LockWithoutLease(departure.group, op));
  MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
  const std::set<DiskId> disks = departure.Disks(*catalog);
  if (disks.empty()) return {};  // They have left meanwhile.
  TRY(CheckRoomWithout(array_, *catalog, departure));
  for (const DiskId id : disks) {
    TRY(catalog->disks.Modify(id, [](Disk& row) { row.role = DiskRole::kRetiring; }));
  }
  if (!departure.disk) {
    TRY(catalog->disks.Modify(departure.group,
                              [](DiskGroup& row) { row.role = DiskRole::kRetiring; }));
  }
  return array_.meta.Commit(catalog);
}

Status Retirer::Check(const Departure& departure, const OpContext& op) {
  const auto check = [&]() -> Status {
    TRY(CheckCanMoveAny(array_, mover_, departure));
    return CheckRoomWithout(array_, *array_.meta.Lock(), departure);
  };
  Status checked = check();
  if (checked || array_.meta.Lock()->blobs.held_bytes() == 0) return checked;
  // Files that have been deleted since the last flush still hold their data.
  TRY(destager_.Flush(op));
  return check();
}

Status Retirer::Empty(const Departure& departure, const OpContext& op, RetireReport& report) {
  MoveRequest request = BlobsAffectedBy(array_, *array_.meta.Lock(), departure);
  MoveReport moves;
  if (request.disk && TRY(CountBlobsLeft(array_, departure)) > 0) {
    // What the group cannot hold goes first, which makes room for rebuilding the rest.
    const Disk disk = array_.meta.Lock()->disks[*request.disk];
    const uint64_t overflow = OverflowOf(array_, *array_.meta.Lock(), disk);
    if (overflow > 0) TRY(mover_.Move({request.source, disk.id, overflow}, op, moves));
    const Duration grace_period = array_.config.Get()->pool.rebuild_after;
    static_cast<RebuildReport&>(report) =
        TRY(Rebuild(array_, repairer_, grace_period, op, departure.group));
  }
  if (array_.meta.Lock()->disks.PresentGroups().size() > 1) TRY(mover_.Move(request, op, moves));
  TRY(array_.meta.Commit());
  if (TRY(CountBlobsLeft(array_, departure)) > 0 && array_.meta.Lock()->blobs.held_bytes() > 0) {
    static_cast<void>(destager_.Flush(op));  // What is left may belong to deleted files.
  }
  report.moved_bytes = moves.moved_bytes;
  report.unfinished_blobs = TRY(CountBlobsLeft(array_, departure));
  if (report.unfinished_blobs == 0) {
    if (report.moved_bytes > 0) report.problems.clear();
    return {};
  }
  report.problems.insert(report.problems.end(), moves.problems.begin(), moves.problems.end());
  const Status readable = CheckCanMoveAny(array_, mover_, departure);
  if (!readable) report.problems.push_back(readable.error().message);
  return {};
}

// Takes retiring disks that hold no shard any more out of the pool.
Status Retirer::Detach(const Departure& departure, const OpContext& op, RetireReport& report) {
  const std::set<DiskId> disks = departure.Disks(*array_.meta.Lock());
  if (disks.empty()) return {};
  const std::vector<Slot> slots = SlotsOfDisks(array_, disks);

  // The disks have shards of their group's backups, so those must be replaced first.
  op.ReportProgress("backing up the catalog", 0, 0);
  {
    // A backup that was in progress could otherwise go on with the old chain.
    const FairMutex::Guard guard = TRY(array_.locks.LockWithoutLease(departure.group, op));
    TRY(StartNewChain(array_.meta, departure.group));
  }
  TRY(BackUpToTheRest(array_, departure, op));
  TRY(Remove(departure, op, report));
  array_.events.disk_changed.Emit();
  if (const Status backed_up = BackUpToTheRest(array_, departure, op); !backed_up) {
    report.problems.push_back(backed_up.error().message);
  }
  // The disks are no longer in the configuration, so the next process could switch their enclosure
  // off while they are still mounted. Stopping them now unmounts them.
  const auto is_enclosed = [&](Slot slot) { return IsEnclosed(*array_.config.Get(), slot); };
  if (std::ranges::any_of(slots, is_enclosed)) TRY(StopDisks(array_, gears_, slots, op));
  return {};
}

// Wipes the disks, saves the configuration file, and commits that they are gone. After a crash
// before the second step they are retiring disks that are missing and hold nothing. After a crash
// before the third, DiskMap::Load does that one.
Status Retirer::Remove(const Departure& departure, const OpContext& op, RetireReport& report) {
  const FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  const Path file = array_.config.Get()->file;
  const auto edit_file = [&]() -> Result<std::string> {
    return ConfigWithout(TRY(LoadConfig(env_, file)), array_.meta, departure);
  };
  TRY(edit_file());
  TRY(CheckStillLeaving(array_, departure));
  TRY(WipeDisks(array_, departure, op));
  const std::set<DiskId> disks = departure.Disks(*array_.meta.Lock());
  // The next process will not know these disks, and would start another group beside them. A single
  // disk of a group that stays is left to stop when it is idle, which spares the others a spin-up.
  FairMutex::Guard off_duty;
  if (!CanHoldStripe(array_, *array_.meta.Lock(), departure.group)) {
    off_duty = TRY(StopDisks(array_, gears_, SlotsOfDisks(array_, disks), op));
  }
  // The file is read again, because its owner may have edited it while the disks were starting.
  const std::string text = TRY(edit_file());
  TRY(SaveConfigFile(env_, file, text));

  MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
  for (const DiskId id : disks) {
    TRY(MarkGone(*catalog, id));
    array_.map.Assign(id, std::nullopt);
    report.removed.push_back(catalog->disks[id].name);
  }
  TRY(array_.map.UpdateClasses(*catalog));
  array_.manager.CountGroups(*catalog);
  TRY(catalog->SetSetting(kConfigSetting, text));
  return array_.meta.Commit(catalog);
}

Instant Retirer::Resume(const std::stop_token& stop) {
  if (running_calls_ > 0) return kNever;  // Each schedules a step when it ends.
  for (const Departure& departure : FindInterrupted(array_)) {
    const Activities::Entry work(activities_, {stop, {"retire"}});
    RetireReport report;
    const Status resumed = [&]() -> Status {
      const FairMutex::Guard guard = TRY(mutex_.Lock(stop));
      TRY(ProveBeforeLeaving(array_, departure, work.op()));
      TRY(Empty(departure, work.op(), report));
      if (report.unfinished_blobs > 0 || departure.disk) return {};
      return Detach(departure, work.op(), report);
    }();
    if (stop.stop_requested()) return kNever;
    if (!resumed) report.problems.push_back(resumed.error().message);
    for (const std::string& problem : report.problems)
      LogWarning("retiring {}: {}", departure.name, problem);
    if (!report.removed.empty()) LogInfo("{} has left the pool", departure.name);
  }
  return FindInterrupted(array_).empty() ? kNever : array_.clock.Now() + kResumeRetry;
}

}  // namespace archivefs
