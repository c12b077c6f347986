#include "pool/rebuild.h"

#include <algorithm>

#include "pool/backup.h"
#include "pool/garbage.h"
#include "pool/repair.h"

namespace archivefs {
namespace {

constexpr size_t kMaxRebuildProblems = 20;
constexpr size_t kMaxLostAfterRebuild = 1000;

class Rebuilder {
 public:
  Rebuilder(Pool& pool, Duration patience, const Task& task)
      : pool_(pool), patience_(patience), task_(task) {}

  // Those with endangered blobs, the worst first; then those with only a disk to look for.
  Result<std::vector<GroupId>> GroupsInNeed(std::optional<GroupId> only) {
    std::vector<GroupId> groups;
    const auto add = [&](GroupId group) {
      if (only.value_or(group) != group) return false;
      if (std::find(groups.begin(), groups.end(), group) == groups.end()) groups.push_back(group);
      return true;
    };
    const Ledger::Access catalog = pool_.ledger().Read();
    for (const Endangered& blob : TRY(FindWork(*catalog))) {
      if (add(blob.group)) total_ += blob.length;
    }
    for (const Disk& disk : catalog->disks.all()) {
      if (disk.role != DiskRole::kGone && !disk.takes_shards()) add(disk.group);
    }
    return groups;
  }

  Status Run(GroupId group) {
    std::optional<Visit> visit;
    TRY(pool_.shelf().Renew(visit, group, Priority::kBackground, task_));
    // Only now, as the visit has shown which disks are back.
    std::vector<Endangered> work = TRY(FindWork(*pool_.ledger().Read()));
    std::erase_if(work, [&](const Endangered& blob) { return blob.group != group; });
    if (!work.empty() && IsVacating(group)) {
      // The chain of backups has shards on the same disks.
      const Gate::Pass pass = TRY(pool_.shelf().gate(group).Enter(task_.stop));
      TRY(StartNewChain(pool_, group));
    }
    for (size_t i = 0; i < work.size(); ++i) {
      const Endangered& blob = work[i];
      options_.next = i + 1 < work.size() ? std::optional(work[i + 1].blob) : std::nullopt;
      task_.Report("rebuilding", std::min(done_, total_), total_);
      TRY(pool_.shelf().Renew(visit, group, Priority::kBackground, task_));
      TRY(RunOne(*visit, blob));
      done_ += blob.length;
    }
    const Gate::Pass pass = TRY(pool_.shelf().gate(group).Enter(task_.stop));
    return Settle(pool_, *visit, task_);
  }

  void Note(const Error& error) {
    std::vector<std::string>& problems = report_.problems;
    if (problems.size() < kMaxRebuildProblems &&
        std::find(problems.begin(), problems.end(), error.message) == problems.end()) {
      problems.push_back(error.message);
    }
  }

  RebuildReport& report() { return report_; }

 private:
  Result<std::vector<Endangered>> FindWork(Catalog& catalog) {
    const int64_t now = pool_.ledger().Now().seconds;
    options_ = {.may_narrow = patience_ == Duration::zero()};
    for (const Disk& disk : catalog.disks.all()) {
      const bool overdue = disk.condition != DiskCondition::kOk &&
                           (std::chrono::seconds(now - disk.troubled_since) >= patience_ ||
                            patience_ == Duration::zero());
      if (disk.role != DiskRole::kMember || overdue) options_.vacate.insert(disk.id);
    }
    const std::vector<DiskId> disks(options_.vacate.begin(), options_.vacate.end());
    return catalog.shards.FindEndangered(disks, true);
  }

  bool IsVacating(GroupId group) {
    const Ledger::Access catalog = pool_.ledger().Read();
    return std::any_of(options_.vacate.begin(), options_.vacate.end(), [&](DiskId id) {
      return catalog->disks[id].group == group && catalog->disks[id].shard_bytes > 0;
    });
  }

  Status RunOne(const Visit& visit, const Endangered& blob) {
    const Gate::Pass pass = TRY(pool_.shelf().gate(visit.group()).Enter(task_.stop));
    RepairOptions options = options_;
    {
      // A disk that has come back since keeps its shards. One that is retiring has to be emptied,
      // whatever that takes.
      const Ledger::Access catalog = pool_.ledger().Read();
      std::erase_if(options.vacate, [&](DiskId id) { return catalog->disks[id].takes_shards(); });
      for (const Shard& shard : TRY(catalog->shards.Of(blob.blob))) {
        if (catalog->disks[shard.disk].role == DiskRole::kRetiring) options.may_narrow = true;
      }
    }
    Status repaired = RepairBlob(pool_, visit, blob.blob, options, task_);
    if (repaired.Is(Code::kNoSpace) && Settle(pool_, visit, task_)) {
      repaired = RepairBlob(pool_, visit, blob.blob, options, task_);
    }
    TRY(task_.Proceed());
    TRY(pool_.ledger().Write());
    if (repaired) {
      ++report_.rebuilt_blobs;
      report_.rebuilt_bytes += blob.length;
    } else {
      ++report_.unfinished_blobs;
      Note(repaired.error());
    }
    return {};
  }

  Pool& pool_;
  const Duration patience_;
  const Task& task_;
  RepairOptions options_;
  RebuildReport report_;
  uint64_t total_ = 0;
  uint64_t done_ = 0;
};

}  // namespace

Result<RebuildReport> Rebuild(Pool& pool, Duration patience, const Task& task,
                              std::optional<GroupId> only) {
  TRY(pool.ledger().Commit());
  Rebuilder rebuilder(pool, patience, task);
  for (const GroupId group : TRY(rebuilder.GroupsInNeed(only))) {
    const Status ran = rebuilder.Run(group);
    TRY(task.Proceed());
    TRY(pool.ledger().Write());
    if (!ran) rebuilder.Note(ran.error());
  }
  rebuilder.report().lost = TRY(FindLostFiles(pool.ledger(), kMaxLostAfterRebuild));
  return std::move(rebuilder.report());
}

}  // namespace archivefs
