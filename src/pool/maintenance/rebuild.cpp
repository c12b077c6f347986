#include "pool/maintenance/rebuild.h"

#include <algorithm>

#include "pool/maintenance/backup.h"
#include "pool/maintenance/garbage.h"
#include "pool/maintenance/group_work.h"
#include "pool/maintenance/problem_list.h"

namespace archivefs {
namespace {

constexpr size_t kMaxRebuildProblems = 20;
constexpr size_t kMaxLostAfterRebuild = 1000;

class Rebuilder {
 public:
  Rebuilder(DiskArray& array, BlobRepairer& repairer, Duration grace_period, const OpContext& op)
      : array_(array), repairer_(repairer), grace_period_(grace_period), op_(op) {}

  // Returns the groups to work on. Those with endangered blobs come first, the worst at the front.
  // Then come those that only have a missing or failed disk to check.
  Result<std::vector<GroupId>> GroupsInNeed(std::optional<GroupId> only) {
    std::vector<GroupId> groups;
    const auto add = [&](GroupId group) {
      if (only.value_or(group) != group) return false;
      if (std::find(groups.begin(), groups.end(), group) == groups.end()) groups.push_back(group);
      return true;
    };
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    for (const Endangered& blob : TRY(FindWork(*catalog))) {
      if (add(blob.group)) total_ += blob.length;
    }
    for (const Disk& disk : catalog->disks.all()) {
      if (disk.role != DiskRole::kGone && !disk.takes_shards()) add(disk.group);
    }
    return groups;
  }

  Status Run(GroupId id) {
    std::optional<std::vector<Endangered>> blobs;
    size_t next = 0;
    GroupWork work(array_, id, op_);
    return work.Run([&](const LockedGroup& group) -> Result<GroupWork::Step> {
      work.RequireBackup();
      if (!blobs) blobs = TRY(PlanGroup(group));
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
  Result<std::vector<Endangered>> FindWork(const Catalog& catalog) {
    const int64_t now = array_.meta.Now().seconds;
    options_ = {.may_narrow = grace_period_ == Duration::zero()};
    for (const Disk& disk : catalog.disks.all()) {
      const bool overdue = disk.condition != DiskCondition::kOk &&
                           (std::chrono::seconds(now - disk.troubled_since) >= grace_period_ ||
                            grace_period_ == Duration::zero());
      if (disk.role != DiskRole::kMember || overdue) options_.vacate.insert(disk.id);
    }
    const std::vector<DiskId> disks(options_.vacate.begin(), options_.vacate.end());
    return catalog.shards.FindEndangered(disks, true);
  }

  // The plan is made only now, because leasing the group has shown which of its disks are back.
  Result<std::vector<Endangered>> PlanGroup(const LockedGroup& group) {
    std::vector<Endangered> blobs = TRY(FindWork(*array_.meta.Lock()));
    std::erase_if(blobs, [&](const Endangered& blob) { return blob.group != group.id(); });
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
  for (const GroupId group : TRY(rebuilder.GroupsInNeed(only))) {
    // The rebuild may need the room that garbage takes.
    const bool has_garbage = CollectableBytes(*array.meta.Lock(), group) > 0;
    if (has_garbage && MayLackRoom(array, group))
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
