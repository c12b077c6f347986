#include "pool/scrub/blob_checker.h"

#include <algorithm>
#include <memory>

#include "base/text.h"
#include "pool/maintenance/blob_reader.h"
#include "pool/maintenance/problem_list.h"
#include "pool/runtime/stored_time.h"

namespace archivefs {
namespace {

constexpr size_t kMaxScrubProblems = 100;
constexpr size_t kMaxLostListed = 100'000;
constexpr size_t kMaxRecordedErrorBytes = 1000;

void FillRecord(const ScrubReport& report, const Status& ran, ScrubRecord& record) {
  std::vector<std::string> errors = report.problems;
  if (ran) {
    record.outcome = report.all_well() ? ScrubOutcome::kClean : ScrubOutcome::kProblems;
  } else if (ran.Is(Code::kCancelled)) {
    record.outcome = ScrubOutcome::kInterrupted;
  } else {
    record.outcome = ScrubOutcome::kFailed;
    errors.insert(errors.begin(), ran.error().message);
  }
  for (const auto& [disk, count] : report.damage_by_disk) {
    errors.push_back(fmt::format("disk {}: {} damaged", disk, count));
  }
  for (const std::string& error : errors) {
    if (record.errors.size() >= kMaxRecordedErrorBytes) break;
    record.errors += EscapeControls(error.substr(0, kMaxRecordedErrorBytes)) + '\n';
  }
  record.verified_bytes = report.verified_bytes;
  record.unread_bytes = report.unread_bytes;
  record.remaining_bytes = report.remaining_bytes;
  record.damaged = report.damaged;
  record.repaired = report.repaired;
  record.lost_files = report.lost.files.size();
  record.disks_seen = report.disks_seen;
}

}  // namespace

Result<std::optional<Verdict>> BlobChecker::CheckLogged(const Blob& blob) {
  const Result<LogDamage> damage = VerifyLoggedBlob(array_.meta, store_, blob.id);
  TRY(NoteErrorAndContinue(damage ? Status() : Fail("the log", damage.error())));
  if (!damage) {
    report_.unread_bytes += blob.length;
    return Verdict::kUnverified;
  }
  const std::optional<Blob> now = TRY(array_.meta.Lock()->blobs.Find(blob.id));
  if (!now || now->cold()) return std::nullopt;
  const uint64_t lost = damage->lost.bytes();
  report_.verified_bytes += SaturatingSub(blob.length, lost);
  report_.unread_bytes += lost;
  report_.repaired += damage->repaired_blocks;
  report_.damaged += damage->repaired_blocks + damage->lost.size();
  return damage->repaired_blocks > 0 ? Verdict::kRepaired : Verdict::kOk;
}

Result<std::optional<Verdict>> BlobChecker::CheckCold(const LockedGroup& group, BlobId id,
                                                      uint64_t length, GroupWork& work) {
  const Result<Verdict> verdict = VerifyAndRepair(group, id, work);
  if (verdict.Is(Code::kBlobMoved)) return std::nullopt;
  TRY(NoteErrorAndContinue(verdict ? Status() : Fail(verdict.error())));
  if (verdict.value_or(Verdict::kUnverified) != Verdict::kUnverified) return *verdict;
  report_.unread_bytes += length;
  return Verdict::kUnverified;
}

Result<Verdict> BlobChecker::VerifyAndRepair(const LockedGroup& group, BlobId id, GroupWork& work) {
  std::unique_ptr<ColdBlob> cold = TRY(ColdBlob::Open(array_, group.lease(), id));
  // The disk may be back, and so go unreported, by the end of the scrub.
  for (const Shard& shard : cold->shards()) {
    if (group.lease().Has(shard.disk)) continue;
    const Disk disk = array_.meta.Lock()->disks[shard.disk];
    if (disk.role == DiskRole::kGone) continue;
    NoteUnreadDisk(disk.id, disk.problem.empty() ? "it was out of use for a while" : disk.problem);
  }
  if (!cold->HasEnoughDisks()) return Verdict::kUnverified;
  const ColdBlob::Findings findings = TRY(cold->Verify(op_.stop));
  for (const ShardFault& fault : findings.faults) CountDamage(cold->shards()[fault.index].disk, 1);
  for (const DiskId disk : findings.vanished) {
    NoteUnreadDisk(disk, "it went away or stopped answering");
    work.RequireNewLease();
  }
  if (!cold->HasEnoughDisks()) return Verdict::kUnverified;

  report_.verified_bytes += SaturatingSub(cold->blob().length, findings.unreadable.bytes());
  report_.unread_bytes += findings.unreadable.bytes();
  const bool read_all_shards = std::ranges::all_of(cold->shards(), [&](const Shard& shard) {
    return group.lease().Has(shard.disk) && !findings.vanished.contains(shard.disk);
  });
  // A blob with an unread shard keeps its old time. It still goes to the end of the order, or every
  // scrub of a degraded group would read the same blobs.
  const int64_t now = array_.meta.Now().seconds;
  const auto time =
      read_all_shards && IsPlausibleTime(now, now) ? std::optional(now) : std::nullopt;
  TRY(TRY(array_.meta.LockForUpdate())->blobs.MarkScrubbed(id, time));
  if (findings.faults.empty()) return read_all_shards ? Verdict::kOk : Verdict::kDegraded;

  const Status repaired = repairer_.Repair(group, id, {}, op_, std::move(cold));
  TRY(NoteErrorAndContinue(repaired));
  if (!repaired) return Verdict::kDegraded;
  report_.repaired += findings.faults.size();
  return read_all_shards ? Verdict::kRepaired : Verdict::kDegraded;
}

void BlobChecker::CheckLabels(const GroupLease& lease) {
  for (const auto& [id, store] : lease.stores()) {
    const Result<DiskLabel> label = store.ReadLabel();
    // The label was readable when the lease began, so the disk has gone since then.
    if (!label && !label.Is(Code::kCorrupt)) {
      NoteUnreadDisk(id, label.error().message);
      continue;
    }
    seen_.insert(id);
    const Result<bool> repaired = label ? store.RepairLabel(*label) : Fail(label.error());
    if (!repaired) NoteUnreadDisk(id, repaired.error().message);
    if (repaired.Is(Code::kTimedOut) || (repaired && !*repaired)) continue;
    CountDamage(id, 1);
    if (repaired) ++report_.repaired;
  }
  report_.disks_seen = seen_.size();
  NoteTroubledDisks(lease.group());
}

void BlobChecker::NoteTroubledDisks(std::optional<GroupId> group) {
  const MetaStore::ReadTxn catalog = array_.meta.Lock();
  for (const Disk& disk : catalog->disks.all()) {
    if (group.value_or(disk.group) != disk.group) continue;
    if (disk.role == DiskRole::kGone && disk.shard_bytes > 0) {
      Note(fmt::format("the old disk {} is not yet rebuilt; run `archivectl rebuild`", disk.name));
    } else if (disk.role != DiskRole::kGone && disk.condition != DiskCondition::kOk) {
      Note(fmt::format("disk {}: {}", disk.name, disk.problem));
    }
  }
}

void BlobChecker::NoteUnreadDisk(DiskId disk, std::string_view reason) {
  Note(fmt::format("disk {}: {}", array_.meta.Lock()->disks[disk].name, reason));
}

Status BlobChecker::NoteErrorAndContinue(const Status& status) {
  TRY(op_.CheckCancelled());
  if (status) return {};
  TRY(array_.meta.CheckWritable());
  Note(status.error().message);
  return {};
}

void BlobChecker::Note(const std::string& problem) {
  AddProblem(report_.problems, problem, kMaxScrubProblems);
}

void BlobChecker::CountDamage(DiskId disk, uint64_t count) {
  report_.damaged += count;
  report_.damage_by_disk[array_.meta.Lock()->disks[disk].name] += count;
}

Status BlobChecker::Finish() {
  TRY(array_.meta.Commit());
  const DiskSet unmounted = KeysOf(TRY(array_.mounts.FindUnmounted()));
  report_.lost = TRY(FindLostFiles(array_.meta, kMaxLostListed, unmounted));
  return {};
}

Status BlobChecker::RunAndRecord(ScrubKind kind, const std::function<Status()>& work) {
  ScrubRecord record{.kind = kind, .started = array_.meta.Now().seconds, .uid = op_.cause.uid};
  const Instant began = array_.clock.Now();
  TRY(TRY(array_.meta.LockForUpdate())->scrubs.Add(record));
  TRY(array_.meta.Commit());

  Status ran = work();
  if (ran) ran = Finish();

  // The wall clock may have been set meanwhile.
  record.ended = record.started + (array_.clock.Now() - began) / 1s;
  FillRecord(report_, ran, record);
  const Status recorded = [&]() -> Status {
    {
      const MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
      TRY(catalog->scrubs.Update(record));
      TRY(catalog->disks.StoreLastSeen());
    }
    return array_.meta.Commit();
  }();
  return ran ? recorded : ran;
}

}  // namespace archivefs
