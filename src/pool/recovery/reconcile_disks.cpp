#include "pool/recovery/reconcile_disks.h"

#include <algorithm>
#include <set>

#include "pool/disks/energy.h"
#include "pool/ondisk/blob_shards.h"

namespace archivefs {
namespace {

constexpr size_t kBlobsAtOnce = 4096;

void NoteAbsence(Disk& disk, const DiskScan& scan, bool path_is_taken, int64_t now) {
  const auto entry = std::ranges::find(scan.config().disks, disk.name, &DiskConfig::name);
  auto path_error = scan.path_errors().find(disk.path);
  if (path_error == scan.path_errors().end() && entry != scan.config().disks.end()) {
    path_error = scan.path_errors().find(entry->path);
  }
  const Error why = path_error == scan.path_errors().end()
                        ? Error{Code::kNotFound, "it was at none of the paths"}
                        : path_error->second;
  if (disk.condition == DiskCondition::kOk) disk.troubled_since = now;
  disk.condition =
      why.code == Code::kNotFound ? DiskCondition::kMissing : DiskCondition::kUnreadable;
  disk.problem = why.message;
  if (path_is_taken) disk.path.clear();  // The next mount gives it a free slot.
}

Result<uint64_t> ReconcileShardsOf(Catalog& catalog, const DiskScan& scan, const Blob& blob) {
  std::vector<Shard> absent = TRY(catalog.shards.Of(blob.id));
  std::erase_if(absent, [&](const Shard& shard) {
    const auto disk = scan.disks().find(shard.disk);
    return disk == scan.disks().end() || disk->second.HasShard(blob.attempt, shard.index);
  });

  for (const Shard& shard : absent) {
    TRY(catalog.shards.SetDamaged(shard, true));
    if (absent.size() <= blob.parity) continue;
    for (const Range& lost : BytesInShard(blob, shard.index))
      TRY(catalog.blobs.AddLoss({blob.id, lost}));
  }
  return absent.size();
}

}  // namespace

Result<DiskFindings> ReconcileDisks(Catalog& catalog, DiskScan& scan, int64_t now) {
  DiskFindings findings;
  scan.KeepListed(catalog);
  std::set<std::string> taken;
  for (const auto& [id, seen] : scan.disks()) {
    const bool known = Raw(id) < catalog.disks.all().size();
    if (known && catalog.disks[id].role != DiskRole::kGone) {
      taken.insert(seen.path.string());
      continue;
    }
    findings.warnings.push_back(fmt::format(
        "{} holds a disk {} that {}, and was ignored", seen.path.string(), seen.label.name,
        known ? "has been replaced or retired" : "joined after the catalog's last commit"));
  }
  for (uint32_t number = 0; number < catalog.disks.all().size(); ++number) {
    TRY(catalog.disks.Modify(DiskId{number}, [&](Disk& disk) {
      if (disk.role == DiskRole::kGone) return;
      const auto seen = scan.disks().find(disk.id);
      if (seen == scan.disks().end()) {
        findings.missing.push_back(disk.name);
        return NoteAbsence(disk, scan, taken.contains(disk.path), now);
      }
      disk.path = seen->second.path.string();
      disk.backup_bytes = seen->second.backup_bytes;
      disk.backup_files = seen->second.backups.size();
      disk.condition = DiskCondition::kOk;
      disk.troubled_since = 0;
      disk.problem.clear();
    }));
  }
  return findings;
}

Result<uint64_t> ReconcileShards(Catalog& catalog, const DiskScan& scan, const OpContext& op) {
  uint64_t absent = 0;
  for (uint32_t group = 0; group < catalog.disks.groups().size(); ++group) {
    for (BlobId after{};;) {
      TRY(op.CheckCancelled());
      const std::vector<Blob> blobs = TRY(catalog.blobs.After(GroupId{group}, after, kBlobsAtOnce));
      if (blobs.empty()) break;
      for (const Blob& blob : blobs) absent += TRY(ReconcileShardsOf(catalog, scan, blob));
      after = blobs.back().id;
    }
  }
  return absent;
}

Status RecordPowerStates(Catalog& catalog, const DiskScan& scan, const std::vector<bool>& asleep) {
  for (uint32_t number = 0; number < catalog.disks.all().size(); ++number) {
    const auto seen = scan.disks().find(DiskId{number});
    const bool standby = seen != scan.disks().end() && asleep[seen->second.slot];
    TRY(catalog.disks.Modify(DiskId{number}, [&](Disk& disk) {
      disk.power = EncodePowerState(standby ? PowerState::kStandby : PowerState::kUnknown);
    }));
  }
  return {};
}

}  // namespace archivefs
