#include "pool/maintenance/rebuild.h"

#include <algorithm>
#include <map>

#include "pool/disks/margins.h"
#include "pool/maintenance/backup.h"
#include "pool/maintenance/garbage.h"
#include "pool/maintenance/group_shape.h"
#include "pool/maintenance/group_work.h"
#include "pool/maintenance/problem_list.h"
#include "pool/runtime/stored_time.h"

namespace archivefs {
namespace {

constexpr size_t kMaxRebuildProblems = 20;
constexpr size_t kMaxLostAfterRebuild = 1000;

class Rebuilder {
 public:
  Rebuilder(DiskArray& array, BlobRepairer& repairer, Duration grace_period, const OpContext& op)
      : array_(array), repairer_(repairer), grace_period_(grace_period), op_(op) {}

  // Returns the groups to work on. Those with endangered blobs come first, the worst at the front.
  // Then come those that only have disks to check, which is every group unless `only` is given.
  Result<std::vector<GroupId>> ChooseGroups(std::optional<GroupId> only) {
    const std::vector<DiskGroup> all = array_.meta.Lock()->disks.PresentGroups();
    std::vector<GroupId> groups;
    for (const DiskGroup& group : all) {
      if (only.value_or(group.id) != group.id) continue;
      const std::vector<Endangered> blobs = TRY(FindWork(group.id));
      if (only && blobs.empty() && !HasTroubledDisk(group.id)) continue;
      Expect(group.id, blobs);
      groups.push_back(group.id);
    }
    std::ranges::stable_sort(groups, {}, [&](GroupId group) { return expected_[group].margin; });
    return groups;
  }

  bool ExpectsWork(GroupId group) { return expected_[group].bytes > 0; }

  Status Run(GroupId id) {
    std::optional<std::vector<Endangered>> blobs;
    size_t next = 0;
    GroupWork work(array_, id, op_);
    work.RequireDiskCheck();
    // A disk that turns out to be back may have missed backups.
    const bool was_in_need = ExpectsWork(id) || HasTroubledDisk(id);
    return work.Run([&](const LockedGroup& group) -> Result<GroupWork::Step> {
      if (was_in_need || HasTroubledDisk(id)) work.RequireBackup();
      if (!blobs) {
        // A disk may just have joined, which a recovery must know before the disk has shards.
        const bool lacks_backup = array_.meta.Lock()->disks[id].backup_first == 0;
        if (lacks_backup) static_cast<void>(BackUpAndCollect(array_, group, op_));
        blobs = TRY(PlanGroup(group));
      }
      if (next == blobs->size()) return GroupWork::Step::kDone;
      const Endangered& blob = (*blobs)[next++];
      options_.next = next < blobs->size() ? std::optional((*blobs)[next].blob) : std::nullopt;
      op_.ReportProgress("rebuilding", std::min(done_, total_), total_);
      TRY(RunOne(group, blob));
      done_ += blob.length;
      return GroupWork::Step::kChanged;
    });
  }

  void Note(const Error& error) {
    AddProblem(report_.problems, error.message, kMaxRebuildProblems);
  }

  RebuildReport& report() { return report_; }

 private:
  struct GroupNeed {
    int32_t margin = INT32_MAX;  // That of its most endangered blob.
    uint64_t bytes = 0;
  };

  bool HasTroubledDisk(GroupId group) {
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    return std::ranges::any_of(catalog->disks.all(), [&](const Disk& disk) {
      return disk.group == group && disk.role != DiskRole::kGone && !disk.takes_shards();
    });
  }

  void Expect(GroupId group, const std::vector<Endangered>& blobs) {
    GroupNeed need;
    if (!blobs.empty()) need.margin = blobs.front().margin;
    for (const Endangered& blob : blobs) need.bytes += blob.length;
    total_ = total_ - std::exchange(expected_[group], need).bytes + need.bytes;
  }

  Result<std::vector<Endangered>> FindWork(GroupId group) {
    // Such a group's blobs get their parity back when they move to another.
    if (IsBeingEmptied(array_, *array_.meta.Lock(), group)) return std::vector<Endangered>();
    const int64_t now = array_.meta.Now().seconds;
    options_ = {.may_narrow = grace_period_ == Duration::zero()};
    {
      const MetaStore::ReadTxn catalog = array_.meta.Lock();
      for (const Disk& disk : catalog->disks.all()) {
        const bool overdue = disk.condition != DiskCondition::kOk &&
                             AgeOfTime(disk.troubled_since, now) >= grace_period_;
        if (disk.role != DiskRole::kMember || overdue) options_.vacate.insert(disk.id);
      }
    }
    return FindEndangered(array_.meta, group, options_.vacate);
  }

  // The plan is made only now, because leasing the group has shown which of its disks are there.
  Result<std::vector<Endangered>> PlanGroup(const LockedGroup& group) {
    std::vector<Endangered> blobs = TRY(FindWork(group.id()));
    Expect(group.id(), blobs);
    // The catalog's backups have shards on the disks that are being vacated, too.
    if (!blobs.empty() && IsVacating(group.id())) TRY(StartNewChain(array_.meta, group.id()));
    return blobs;
  }

  bool IsVacating(GroupId group) {
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    return std::any_of(options_.vacate.begin(), options_.vacate.end(), [&](DiskId id) {
      return catalog->disks[id].group == group && catalog->disks[id].shard_bytes > 0;
    });
  }

  Status RunOne(const LockedGroup& group, const Endangered& blob) {
    RepairOptions options = options_;
    {
      // A disk that has come back since keeps its shards. A retiring disk has to be emptied, even
      // if the blob must be rewritten on a narrower stripe.
      const MetaStore::ReadTxn catalog = array_.meta.Lock();
      std::erase_if(options.vacate, [&](DiskId id) { return catalog->disks[id].takes_shards(); });
      for (const Shard& shard : TRY(catalog->shards.Of(blob.blob))) {
        if (catalog->disks[shard.disk].role == DiskRole::kRetiring) options.may_narrow = true;
      }
    }
    const Status repaired = RetryAfterCollecting(
        array_, group, op_, [&] { return repairer_.Repair(group, blob.blob, options, op_); });
    TRY(op_.CheckCancelled());
    TRY(array_.meta.CheckWritable());
    if (repaired) {
      ++report_.rebuilt_blobs;
      report_.rebuilt_bytes += blob.length;
    } else {
      ++report_.unfinished_blobs;
      Note(repaired.error());
    }
    return {};
  }

  DiskArray& array_;
  BlobRepairer& repairer_;
  const Duration grace_period_;
  const OpContext& op_;
  RepairOptions options_;
  RebuildReport report_;
  std::map<GroupId, GroupNeed> expected_;
  uint64_t total_ = 0;
  uint64_t done_ = 0;
};

// Whether some disk of the group could not take all the shards of another.
bool MayLackRoom(DiskArray& array, GroupId group) {
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  uint64_t least_room = UINT64_MAX;
  uint64_t most_shards = 0;
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.group != group) continue;
    most_shards = std::max(most_shards, disk.shard_bytes);
    if (disk.takes_shards())
      least_room = std::min(least_room, array.space.Room(*catalog, disk, ReserveLevel::kReserve));
  }
  return least_room < most_shards;
}

}  // namespace

Result<RebuildReport> Rebuild(DiskArray& array, BlobRepairer& repairer, Duration grace_period,
                              const OpContext& op, std::optional<GroupId> only) {
  TRY(array.meta.Commit());
  Rebuilder rebuilder(array, repairer, grace_period, op);
  for (const GroupId group : TRY(rebuilder.ChooseGroups(only))) {
    // The rebuild may need the room that garbage takes.
    const bool has_garbage = CollectableBytes(*array.meta.Lock(), group) > 0;
    if (rebuilder.ExpectsWork(group) && has_garbage && MayLackRoom(array, group))
      static_cast<void>(array.manager.ProveCatalogCurrent(op));
    const Status ran = rebuilder.Run(group);
    TRY(op.CheckCancelled());
    TRY(array.meta.CheckWritable());
    if (!ran) rebuilder.Note(ran.error());
  }
  rebuilder.report().lost = TRY(FindLostFiles(array.meta, kMaxLostAfterRebuild));
  return std::move(rebuilder.report());
}

}  // namespace archivefs
