#include "pool/scrub.h"

#include <algorithm>

#include "pool/backup.h"
#include "pool/blob_source.h"
#include "pool/disk_files.h"
#include "pool/garbage.h"
#include "pool/repack.h"
#include "pool/repair.h"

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
  Scrubber(Pool& pool, const Task& task) : pool_(pool), task_(task) {}

  Status CheckLog() {
    TRY(pool_.writer().SealAll());
    TRY(pool_.ledger().Commit());
    const std::vector<Blob> logged = TRY(pool_.ledger().Read()->blobs.Logged());
    for (const Blob& blob : logged) {
      if (blob.state != BlobState::kSealed) continue;
      const Result<LogDamage> damage = VerifyLoggedBlob(pool_, blob.id);
      TRY(GoOn(damage ? Status() : Fail("the log", damage.error())));
      if (!damage) continue;
      report_.verified_bytes += blob.length;
      report_.repaired += damage->repaired_blocks;
      report_.damaged += damage->repaired_blocks + damage->lost.size();
    }
    return {};
  }

  Status CheckCatalog(bool audit) {
    const Ledger::Frozen frozen = TRY(pool_.ledger().CreateImage(task_.stop));
    const PageDamage pages = TRY(frozen.image->Scrub(task_.stop));
    report_.damaged += pages.repaired + pages.lost;
    report_.repaired += pages.repaired;
    if (pages.lost > 0) {
      Note(fmt::format("{} pages of the catalog are damaged; unmount, and run `archivectl recover`",
                       pages.lost));
    }
    if (!audit || pages.lost > 0) return {};
    for (const std::string& fault : TRY(frozen.image->Audit(task_.stop))) {
      Note("the catalog: " + fault);
    }
    return {};
  }

  // The blobs verified longest ago, by group. The group with the oldest comes first.
  Result<std::vector<std::pair<GroupId, std::vector<ScrubItem>>>> Choose(double percent) {
    const std::vector<DiskGroup> groups = pool_.ledger().Read()->disks.groups();
    std::vector<ScrubItem> items;
    uint64_t cold_bytes = 0;
    for (const DiskGroup& group : groups) {
      for (const Blob& blob :
           TRY(pool_.ledger().Read()->blobs.ScrubbedBefore(group.id, INT64_MAX, INT64_MAX))) {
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

  // Does at least one blob, so that even the shortest scrubs get through the pool in the end.
  Status ScrubGroup(GroupId group, const std::vector<ScrubItem>& items, Instant deadline) {
    std::optional<Visit> visit;
    TRY(pool_.shelf().Renew(visit, group, Priority::kBackground, task_));
    for (const ScrubItem& item : items) {
      if (pool_.clock().Now() >= deadline && report_.remaining_bytes < total_) break;
      task_.Report("scrubbing", total_ - report_.remaining_bytes, total_);
      TRY(pool_.shelf().Renew(visit, group, Priority::kBackground, task_));
      Gate::Pass pass = TRY(pool_.shelf().gate(group).Enter(task_.stop));
      TRY(GoOn(ScrubBlob(*visit, item.blob)));
      pass.reset();
      report_.remaining_bytes -= item.length;
      if (!std::exchange(visit_is_stale_, false)) continue;
      visit.reset();
      TRY(pool_.shelf().Renew(visit, group, Priority::kBackground, task_));
    }
    const Gate::Pass pass = TRY(pool_.shelf().gate(group).Enter(task_.stop));
    CheckLabels(*visit);
    return ScrubBackups(*visit);
  }

  void CheckLabels(const Visit& visit) {
    for (const auto& [id, path] : visit.disks()) {
      const Result<DiskLabel> label = ReadDiskLabel(pool_.env(), path);
      const Result<bool> mended =
          label ? MendDiskLabel(pool_.env(), path, *label) : Fail(label.error());
      if (mended && !*mended) continue;
      Blame(id, 1);
      if (mended) ++report_.repaired;
      if (!mended) Note(mended.error().message);
    }
    NoteTroubledDisks(visit.group());
  }

  void NoteTroubledDisks(std::optional<GroupId> group) {
    const Ledger::Access catalog = pool_.ledger().Read();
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

  // Notes an error and goes on, unless going on is impossible.
  Status GoOn(const Status& status) {
    TRY(task_.Proceed());
    if (status) return {};
    TRY(pool_.ledger().Write());
    Note(status.error().message);
    return {};
  }

  Result<ScrubReport> Finish() {
    TRY(pool_.ledger().Commit());
    report_.lost = TRY(FindLostFiles(pool_.ledger(), kMaxLostListed));
    return std::move(report_);
  }

 private:
  Status ScrubBlob(const Visit& visit, BlobId id) {
    std::unique_ptr<ColdBlob> cold;
    const auto verified = [&]() -> Result<ColdBlob::Findings> {
      cold = TRY(OpenColdBlob(pool_, visit, id));
      ColdBlob::Findings findings = TRY(cold->Verify(task_.stop));
      report_.verified_bytes += cold->blob().length;
      for (const ShardFault& fault : findings.faults) Blame(cold->shards()[fault.index].disk, 1);
      return findings;
    }();
    if (verified.Is(Code::kNotFound)) return {};  // Freed since it was chosen.
    const ColdBlob::Findings findings = TRY(verified);
    for (const DiskId disk : findings.vanished) {
      Note(fmt::format("disk {} went away during the scrub",
                       pool_.ledger().Read()->disks[disk].name));
      visit_is_stale_ = true;
    }
    TRY(TRY(pool_.ledger().Write())->blobs.SetScrubbed(id, ScrubClock(pool_)));
    if (findings.faults.empty()) return {};
    TRY(RepairBlob(pool_, visit, id, {}, task_, std::move(cold)));
    report_.repaired += findings.faults.size();
    changed_ = true;
    return {};
  }

  Status ScrubBackups(const Visit& visit) {
    const ChainDamage damage = TRY(VerifyChain(pool_, visit, task_));
    uint64_t blamed = 0;
    for (const auto& [disk, count] : damage.by_disk) {
      Blame(disk, count);
      blamed += count;
    }
    report_.damaged += SaturatingSub(damage.backups, blamed);
    if (damage.backups > 0) TRY(StartNewChain(pool_, visit.group()));
    const bool lacks_chain = pool_.ledger().Read()->disks[visit.group()].backup_first == 0;
    if (std::exchange(changed_, false) || lacks_chain) TRY(Settle(pool_, visit, task_));
    report_.repaired += std::max(damage.backups, blamed);
    return {};
  }

  void Blame(DiskId disk, uint64_t count) {
    report_.damaged += count;
    report_.damage_by_disk[pool_.ledger().Read()->disks[disk].name] += count;
  }

  void Note(const std::string& problem) {
    std::vector<std::string>& problems = report_.problems;
    if (problems.size() < kMaxScrubProblems &&
        std::find(problems.begin(), problems.end(), problem) == problems.end()) {
      problems.push_back(problem);
    }
  }

  Pool& pool_;
  const Task& task_;
  ScrubReport report_;
  uint64_t total_ = 0;
  bool visit_is_stale_ = false;
  bool changed_ = false;  // A repair may have moved shards since the group was last settled.
};

}  // namespace

Result<ScrubReport> Scrub(Pool& pool, const ScrubOptions& options, const Task& task) {
  const Instant deadline = options.time_limit ? pool.clock().Now() + *options.time_limit : kNever;
  Scrubber scrubber(pool, task);
  TRY(scrubber.CheckLog());
  TRY(scrubber.GoOn(scrubber.CheckCatalog(false)));
  bool first = true;
  for (const auto& [group, items] : TRY(scrubber.Choose(options.percent))) {
    if (!std::exchange(first, false) && pool.clock().Now() >= deadline) break;
    TRY(scrubber.GoOn(scrubber.ScrubGroup(group, items, deadline)));
  }
  return scrubber.Finish();
}

Result<ScrubReport> Check(Pool& pool, const Task& task) {
  Scrubber scrubber(pool, task);
  TRY(scrubber.CheckLog());
  TRY(scrubber.GoOn(scrubber.CheckCatalog(true)));
  pool.shelf().spin().AwaitFirstQuery();
  const std::vector<DiskGroup> groups = pool.ledger().Read()->disks.groups();
  for (const DiskGroup& group : groups) pool.shelf().VisitIfAwake(group.id, false);
  scrubber.NoteTroubledDisks(std::nullopt);
  return scrubber.Finish();
}

}  // namespace archivefs
