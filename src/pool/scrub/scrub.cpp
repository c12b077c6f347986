#include "pool/scrub/scrub.h"

#include <algorithm>
#include <set>

#include "pool/maintenance/backup.h"
#include "pool/maintenance/garbage.h"
#include "pool/maintenance/group_work.h"
#include "pool/scrub/blob_checker.h"
#include "pool/scrub/scrub_plan.h"

namespace archivefs {
namespace {

Status CheckLog(MetaStore& meta, Writer& writer, BlobChecker& checker) {
  TRY(writer.SealAll());
  TRY(meta.Commit());
  const std::vector<Blob> logged = TRY(meta.Lock()->blobs.Logged());
  for (const Blob& blob : logged) {
    if (blob.state == BlobState::kSealed) TRY(checker.CheckLogged(blob));
  }
  return {};
}

Status CheckCatalog(MetaStore& meta, bool audit, BlobChecker& checker, const OpContext& op) {
  const MetaStore::Image image = TRY(meta.CreateImage(op.stop));
  const PageDamage pages = TRY(image.file->Scrub(op.stop));
  checker.report().damaged += pages.repaired + pages.lost;
  checker.report().repaired += pages.repaired;
  if (pages.lost > 0) {
    checker.Note(fmt::format(
        "{} pages of the catalog are damaged; unmount, and run `archivectl recover`", pages.lost));
  }
  if (!audit || pages.lost > 0) return {};
  for (const std::string& fault : TRY(image.file->Audit(op.stop))) {
    checker.Note("the catalog: " + fault);
  }
  return {};
}

// The part of a scrub that is done on the data disks.
class GroupScrubber {
 public:
  GroupScrubber(DiskArray& array, BlobChecker& checker, const ScrubOptions& options,
                const OpContext& op)
      : array_(array),
        checker_(checker),
        report_(checker.report()),
        percent_(options.percent),
        deadline_(options.time_limit ? array.clock.Now() + *options.time_limit : kNever),
        op_(op) {}

  Status Run() {
    std::vector<GroupScrub> plan = TRY(PlanScrub(array_.meta, percent_));
    for (const GroupScrub& group : plan) {
      for (const ScrubItem& item : group.items) total_ += item.length;
    }
    report_.remaining_bytes = total_;
    for (GroupScrub& group : plan) {
      size_t next = 0;
      const Status scrubbed = ScrubGroup(group, next);
      TRY(checker_.NoteErrorAndContinue(scrubbed));
      for (; !scrubbed && next < group.items.size(); ++next) {
        report_.remaining_bytes -= group.items[next].length;
        report_.unread_bytes += group.items[next].length;
      }
    }
    return checker_.NoteErrorAndContinue(DeleteUnknownShards());
  }

 private:
  // A scrub verifies at least one blob even after the deadline, so that repeated short scrubs get
  // through the pool in the end.
  bool IsOutOfTime() const { return has_read_a_blob_ && array_.clock.Now() >= deadline_; }

  // Keeps `next` at the index of the first item that has not been dealt with.
  Status ScrubGroup(GroupScrub& plan, size_t& next) {
    const bool has_time = !IsOutOfTime();
    const bool covers_backups = has_time && (percent_ >= 100 || !plan.items.empty());
    bool compares = has_time;
    uint64_t damaged_backups = 0;
    GroupWork work(array_, plan.group, op_);
    work.RequireDiskCheck();
    TRY(work.Run([&](const LockedGroup& group) -> Result<GroupWork::Step> {
      if (std::exchange(compares, false)) {
        TRY(checker_.NoteErrorAndContinue(CompareWithCatalog(group, plan.items, work)));
        return GroupWork::Step::kUnchanged;
      }
      if (next == plan.items.size() || IsOutOfTime()) {
        checker_.CheckLabels(group.lease());
        if (covers_backups) damaged_backups = TRY(ScrubBackups(group, work));
        return GroupWork::Step::kDone;
      }
      op_.ReportProgress("scrubbing", total_ - report_.remaining_bytes, total_);
      const ScrubItem item = plan.items[next];
      const uint64_t repaired = report_.repaired;
      const std::optional<Verdict> verdict =
          TRY(checker_.CheckCold(group, item.blob, item.length, work));
      if (verdict && *verdict != Verdict::kUnverified) has_read_a_blob_ = true;
      report_.remaining_bytes -= item.length;
      ++next;
      return report_.repaired > repaired ? GroupWork::Step::kChanged : GroupWork::Step::kUnchanged;
    }));
    report_.repaired += damaged_backups;  // The new chain of backups has replaced them.
    return {};
  }

  // Returns how much damage it found. If there is any, the backup that ends `work` is a full copy.
  Result<uint64_t> ScrubBackups(const LockedGroup& group, GroupWork& work) {
    const ChainDamage damage = TRY(VerifyChain(array_, group.lease(), op_));
    for (const DiskId disk : damage.timed_out) {
      checker_.NoteUnreadDisk(disk, "it went away or stopped answering");
    }
    uint64_t traced_to_disks = 0;
    for (const auto& [disk, count] : damage.by_disk) {
      checker_.CountDamage(disk, count);
      traced_to_disks += count;
    }
    report_.damaged += SaturatingSub(damage.backups, traced_to_disks);
    if (damage.backups > 0) TRY(StartNewChain(array_.meta, group.id()));
    if (array_.meta.Lock()->disks[group.id()].backup_first == 0) work.RequireBackup();
    return std::max(damage.backups, traced_to_disks);
  }

  // Adds the blobs that lack a shard file to the front of `items`, whether or not their turn has
  // come.
  Status CompareWithCatalog(const LockedGroup& group, std::vector<ScrubItem>& items,
                            GroupWork& work) {
    const uint64_t reclaimed = report_.unknown.reclaimed;
    DirectoryComparison comparison = TRY(CompareDirectories(array_, group, report_.unknown));
    for (const auto& [disk, error] : comparison.unlisted) {
      checker_.NoteUnreadDisk(disk, error.message);
      work.RequireNewLease();
    }
    if (report_.unknown.reclaimed > reclaimed) {
      work.RequireBackup();
      with_unknown_shards_.insert(group.id());
    }
    for (const ScrubItem& item : items) comparison.incomplete.erase(item.blob);
    std::vector<ScrubItem> added;
    for (const BlobId id : comparison.incomplete) {
      const std::optional<Blob> blob = TRY(array_.meta.Lock()->blobs.Find(id));
      if (!blob) continue;
      added.push_back({id, blob->length});
      total_ += blob->length;
      report_.remaining_bytes += blob->length;
    }
    items.insert(items.begin(), added.begin(), added.end());
    return {};
  }

  // The groups that were scrubbed before the catalog had proved to be current still have them.
  Status DeleteUnknownShards() {
    for (const GroupId group : with_unknown_shards_) {
      if (CollectableBytes(*array_.meta.Lock(), group) == 0) continue;
      TRY(array_.manager.ProveCatalogCurrent(op_));
      TRY(WakeAndBackUp(array_, group, Priority::kBackground, op_));
    }
    return {};
  }

  DiskArray& array_;
  BlobChecker& checker_;
  ScrubReport& report_;
  const double percent_;
  const Instant deadline_;
  const OpContext& op_;
  std::set<GroupId> with_unknown_shards_;
  uint64_t total_ = 0;
  bool has_read_a_blob_ = false;
};

}  // namespace

Result<ScrubReport> Scrub(DiskArray& array, BlobStore& store, Writer& writer,
                          BlobRepairer& repairer, const ScrubOptions& options,
                          const OpContext& op) {
  BlobChecker checker(array, store, repairer, op);
  GroupScrubber groups(array, checker, options, op);
  const auto scrub = [&]() -> Status {
    TRY(CheckLog(array.meta, writer, checker));
    TRY(checker.NoteErrorAndContinue(CheckCatalog(array.meta, /*audit=*/false, checker, op)));
    return groups.Run();
  };
  TRY(checker.RunAndRecord(ScrubKind::kScrub, scrub));
  return std::move(checker.report());
}

Result<ScrubReport> Check(DiskArray& array, BlobStore& store, Writer& writer,
                          BlobRepairer& repairer, const OpContext& op) {
  BlobChecker checker(array, store, repairer, op);
  TRY(CheckLog(array.meta, writer, checker));
  TRY(checker.NoteErrorAndContinue(CheckCatalog(array.meta, /*audit=*/true, checker, op)));
  array.manager.spin().AwaitFirstQuery();
  const std::vector<DiskGroup> groups = array.meta.Lock()->disks.PresentGroups();
  for (const DiskGroup& group : groups) array.manager.LeaseIfAwake(group.id, false);
  checker.NoteTroubledDisks(std::nullopt);
  TRY(checker.Finish());
  return std::move(checker.report());
}

}  // namespace archivefs
