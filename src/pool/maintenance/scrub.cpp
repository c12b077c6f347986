#include "pool/maintenance/scrub.h"

#include <algorithm>
#include <memory>
#include <tuple>

#include "pool/maintenance/backup.h"
#include "pool/maintenance/blob_reader.h"
#include "pool/maintenance/garbage.h"
#include "pool/maintenance/group_work.h"
#include "pool/maintenance/problem_list.h"
#include "pool/maintenance/repack.h"

namespace archivefs {
namespace {

constexpr size_t kMaxScrubProblems = 100;
constexpr size_t kMaxLostListed = 100'000;

struct ScrubItem {
  int64_t scrubbed = 0;
  BlobId blob{};
  uint64_t length = 0;
  GroupId group{};
};

class Scrubber {
 public:
  Scrubber(DiskArray& array, BlobStore& store, Writer& writer, BlobRepairer& repairer,
           const OpContext& op)
      : array_(array), store_(store), writer_(writer), repairer_(repairer), op_(op) {}

  Status CheckLog() {
    TRY(writer_.SealAll());
    TRY(array_.meta.Commit());
    const std::vector<Blob> logged = TRY(array_.meta.Lock()->blobs.Logged());
    for (const Blob& blob : logged) {
      if (blob.state != BlobState::kSealed) continue;
      const Result<LogDamage> damage = VerifyLoggedBlob(array_.meta, store_, blob.id);
      TRY(NoteErrorAndContinue(damage ? Status() : Fail("the log", damage.error())));
      if (!damage) continue;
      report_.verified_bytes += blob.length;
      report_.repaired += damage->repaired_blocks;
      report_.damaged += damage->repaired_blocks + damage->lost.size();
    }
    return {};
  }

  Status CheckCatalog(bool audit) {
    const MetaStore::Image image = TRY(array_.meta.CreateImage(op_.stop));
    const PageDamage pages = TRY(image.file->Scrub(op_.stop));
    report_.damaged += pages.repaired + pages.lost;
    report_.repaired += pages.repaired;
    if (pages.lost > 0) {
      Note(fmt::format("{} pages of the catalog are damaged; unmount, and run `archivectl recover`",
                       pages.lost));
    }
    if (!audit || pages.lost > 0) return {};
    for (const std::string& fault : TRY(image.file->Audit(op_.stop))) {
      Note("the catalog: " + fault);
    }
    return {};
  }

  // The blobs verified longest ago, by group. The group with the oldest comes first.
  Result<std::vector<std::pair<GroupId, std::vector<ScrubItem>>>> Choose(double percent) {
    const std::vector<DiskGroup> groups = array_.meta.Lock()->disks.groups();
    std::vector<ScrubItem> items;
    uint64_t cold_bytes = 0;
    for (const DiskGroup& group : groups) {
      for (const Blob& blob :
           TRY(array_.meta.Lock()->blobs.ScrubbedBefore(group.id, INT64_MAX, INT64_MAX))) {
        items.push_back({blob.scrubbed, blob.id, blob.length, blob.group});
        cold_bytes += blob.length;
      }
    }
    std::sort(items.begin(), items.end(), [](const ScrubItem& a, const ScrubItem& b) {
      return std::tie(a.scrubbed, a.blob) < std::tie(b.scrubbed, b.blob);
    });
    std::vector<std::pair<GroupId, std::vector<ScrubItem>>> chosen;
    const auto work_of = [&](GroupId group) -> std::vector<ScrubItem>& {
      const auto found = std::find_if(chosen.begin(), chosen.end(),
                                      [&](const auto& entry) { return entry.first == group; });
      return found == chosen.end() ? chosen.emplace_back(group, std::vector<ScrubItem>()).second
                                   : found->second;
    };
    const double wanted = static_cast<double>(cold_bytes) * percent / 100;
    for (const ScrubItem& item : items) {
      if (percent < 100 && static_cast<double>(total_) >= wanted) break;
      work_of(item.group).push_back(item);
      total_ += item.length;
    }
    // A full scrub also covers the labels and backups of groups that have no data.
    for (const DiskGroup& group : groups) {
      if (percent >= 100) work_of(group.id);
    }
    report_.remaining_bytes = total_;
    return chosen;
  }

  // A scrub verifies at least one blob even after the deadline, so that repeated short scrubs get
  // through the pool in the end.
  Status ScrubGroup(GroupId id, std::vector<ScrubItem> items, Instant deadline) {
    std::optional<std::vector<ScrubItem>::iterator> next;
    uint64_t damaged_backups = 0;
    GroupWork work(array_, id, op_);
    TRY(work.Run([&](const LockedGroup& group) -> Result<GroupWork::Step> {
      if (!next) {
        TRY(NoteErrorAndContinue(CompareWithCatalog(group, items, work)));
        next = items.begin();
      }
      auto& item = *next;
      const bool out_of_time = array_.clock.Now() >= deadline && report_.remaining_bytes < total_;
      if (item == items.end() || out_of_time) {
        CheckLabels(group.lease());
        damaged_backups = TRY(ScrubBackups(group, work));
        return GroupWork::Step::kDone;
      }
      op_.ReportProgress("scrubbing", total_ - report_.remaining_bytes, total_);
      const Result<GroupWork::Step> scrubbed = ScrubBlob(group, item->blob, work);
      TRY(NoteErrorAndContinue(scrubbed ? Status() : Fail(scrubbed.error())));
      report_.remaining_bytes -= (item++)->length;
      return scrubbed.value_or(GroupWork::Step::kUnchanged);
    }));
    report_.repaired += damaged_backups;  // The new chain of backups has replaced them.
    return {};
  }

  void CheckLabels(const GroupLease& lease) {
    for (const auto& [id, store] : lease.stores()) {
      const Result<DiskLabel> label = store.ReadLabel();
      const Result<bool> repaired = label ? store.RepairLabel(*label) : Fail(label.error());
      if (repaired && !*repaired) continue;
      CountDamage(id, 1);
      if (repaired) ++report_.repaired;
      if (!repaired) Note(repaired.error().message);
    }
    NoteTroubledDisks(lease.group());
  }

  void NoteTroubledDisks(std::optional<GroupId> group) {
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    for (const Disk& disk : catalog->disks.all()) {
      if (group.value_or(disk.group) != disk.group) continue;
      if (disk.role == DiskRole::kGone && disk.shard_bytes > 0) {
        Note(
            fmt::format("the old disk {} is not yet rebuilt; run `archivectl rebuild`", disk.name));
      } else if (disk.role != DiskRole::kGone && disk.condition != DiskCondition::kOk) {
        Note(fmt::format("disk {}: {}", disk.name, disk.problem));
      }
    }
  }

  // Adds an error to the report. Fails only if the scrub is cancelled or the pool has become
  // read-only.
  Status NoteErrorAndContinue(const Status& status) {
    TRY(op_.CheckCancelled());
    if (status) return {};
    TRY(array_.meta.CheckWritable());
    Note(status.error().message);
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

  Result<ScrubReport> Finish() {
    TRY(array_.meta.Commit());
    report_.lost = TRY(FindLostFiles(array_.meta, kMaxLostListed));
    return std::move(report_);
  }

 private:
  Result<GroupWork::Step> ScrubBlob(const LockedGroup& group, BlobId id, GroupWork& work) {
    std::unique_ptr<ColdBlob> cold;
    const auto verified = [&]() -> Result<ColdBlob::Findings> {
      cold = TRY(ColdBlob::Open(array_, group.lease(), id));
      ColdBlob::Findings findings = TRY(cold->Verify(op_.stop));
      report_.verified_bytes += cold->blob().length;
      for (const ShardFault& fault : findings.faults)
        CountDamage(cold->shards()[fault.index].disk, 1);
      return findings;
    }();
    if (verified.Is(Code::kBlobMoved)) return GroupWork::Step::kUnchanged;
    const ColdBlob::Findings findings = TRY(verified);
    for (const DiskId disk : findings.vanished) {
      Note(fmt::format("disk {} went away during the scrub", array_.meta.Lock()->disks[disk].name));
      work.RequireNewLease();
    }
    TRY(TRY(array_.meta.LockForUpdate())->blobs.SetScrubbed(id, ScrubTime(array_.meta.Now())));
    if (findings.faults.empty()) return GroupWork::Step::kUnchanged;
    TRY(repairer_.Repair(group, id, {}, op_, std::move(cold)));
    report_.repaired += findings.faults.size();
    return GroupWork::Step::kChanged;
  }

  // Returns how much damage it found. If there is any, the backup that ends `work` is a full copy.
  Result<uint64_t> ScrubBackups(const LockedGroup& group, GroupWork& work) {
    const ChainDamage damage = TRY(VerifyChain(array_, group.lease(), op_));
    uint64_t traced_to_disks = 0;
    for (const auto& [disk, count] : damage.by_disk) {
      CountDamage(disk, count);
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
    std::set<BlobId> incomplete = TRY(CompareDirectories(array_, group, report_.unknown));
    if (report_.unknown.reclaimed > reclaimed) {
      work.RequireBackup();
      with_unknown_shards_.insert(group.id());
    }
    for (const ScrubItem& item : items) incomplete.erase(item.blob);
    std::vector<ScrubItem> added;
    for (const BlobId id : incomplete) {
      const std::optional<Blob> blob = TRY(array_.meta.Lock()->blobs.Find(id));
      if (!blob) continue;
      added.push_back({blob->scrubbed, id, blob->length, group.id()});
      total_ += blob->length;
      report_.remaining_bytes += blob->length;
    }
    items.insert(items.begin(), added.begin(), added.end());
    return {};
  }

  void CountDamage(DiskId disk, uint64_t count) {
    report_.damaged += count;
    report_.damage_by_disk[array_.meta.Lock()->disks[disk].name] += count;
  }

  void Note(const std::string& problem) {
    AddProblem(report_.problems, problem, kMaxScrubProblems);
  }

  DiskArray& array_;
  BlobStore& store_;
  Writer& writer_;
  BlobRepairer& repairer_;
  const OpContext& op_;
  ScrubReport report_;
  std::set<GroupId> with_unknown_shards_;
  uint64_t total_ = 0;
};

}  // namespace

Result<ScrubReport> Scrub(DiskArray& array, BlobStore& store, Writer& writer,
                          BlobRepairer& repairer, const ScrubOptions& options,
                          const OpContext& op) {
  const Instant deadline = options.time_limit ? array.clock.Now() + *options.time_limit : kNever;
  Scrubber scrubber(array, store, writer, repairer, op);
  TRY(scrubber.CheckLog());
  TRY(scrubber.NoteErrorAndContinue(scrubber.CheckCatalog(false)));
  bool first = true;
  for (const auto& [group, items] : TRY(scrubber.Choose(options.percent))) {
    if (!std::exchange(first, false) && array.clock.Now() >= deadline) break;
    TRY(scrubber.NoteErrorAndContinue(scrubber.ScrubGroup(group, items, deadline)));
  }
  TRY(scrubber.NoteErrorAndContinue(scrubber.DeleteUnknownShards()));
  return scrubber.Finish();
}

Result<ScrubReport> Check(DiskArray& array, BlobStore& store, Writer& writer,
                          BlobRepairer& repairer, const OpContext& op) {
  Scrubber scrubber(array, store, writer, repairer, op);
  TRY(scrubber.CheckLog());
  TRY(scrubber.NoteErrorAndContinue(scrubber.CheckCatalog(true)));
  array.manager.spin().AwaitFirstQuery();
  const std::vector<DiskGroup> groups = array.meta.Lock()->disks.groups();
  for (const DiskGroup& group : groups) array.manager.LeaseIfAwake(group.id, false);
  scrubber.NoteTroubledDisks(std::nullopt);
  return scrubber.Finish();
}

}  // namespace archivefs
