#include "pool/sightings.h"

#include <algorithm>
#include <set>

#include "pool/cold_blob.h"

namespace archivefs {
namespace {

constexpr size_t kBlobsAtOnce = 4096;

void NoteAbsence(Disk& disk, const DiskSurvey& survey, bool path_is_taken, int64_t now) {
  const auto entry = std::ranges::find(survey.config().disks, disk.name, &DiskConfig::name);
  auto trouble = survey.troubles().find(disk.path);
  if (trouble == survey.troubles().end() && entry != survey.config().disks.end()) {
    trouble = survey.troubles().find(entry->path);
  }
  const Error why = trouble == survey.troubles().end()
                        ? Error{Code::kNotFound, "it was at none of the paths"}
                        : trouble->second;
  if (disk.condition == DiskCondition::kOk) disk.troubled_since = now;
  disk.condition =
      why.code == Code::kNotFound ? DiskCondition::kMissing : DiskCondition::kUnreadable;
  disk.problem = why.message;
  if (path_is_taken) disk.path.clear();  // The next mount gives it a free slot.
}

Result<uint64_t> NoteAbsentShardsOf(Catalog& catalog, const DiskSurvey& survey, const Blob& blob) {
  std::vector<Shard> absent = TRY(catalog.shards.Of(blob.id));
  std::erase_if(absent, [&](const Shard& shard) {
    const auto disk = survey.disks().find(shard.disk);
    return disk == survey.disks().end() || disk->second.HasShard(blob.attempt, shard.index);
  });
  const ShardSet set = ShardSetOf(survey.pool(), blob);
  for (const Shard& shard : absent) {
    TRY(catalog.shards.SetDamaged(shard, true));
    if (absent.size() <= blob.parity || shard.index >= blob.data) continue;
    for (uint64_t stripe = 0; stripe < set.stripes(); ++stripe) {
      const Range lost = set.FragmentInBlob(stripe, shard.index);
      if (lost.length > 0) TRY(catalog.blobs.AddLoss({blob.id, lost}));
    }
  }
  return absent.size();
}

}  // namespace

Result<DiskFindings> NoteDisks(Catalog& catalog, const DiskSurvey& survey, int64_t now) {
  DiskFindings findings;
  std::set<std::string> taken;
  for (const auto& [id, seen] : survey.disks()) {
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
      const auto seen = survey.disks().find(disk.id);
      if (seen == survey.disks().end()) {
        findings.missing.push_back(disk.name);
        return NoteAbsence(disk, survey, taken.contains(disk.path), now);
      }
      disk.path = seen->second.path.string();
      disk.backup_bytes = seen->second.backup_bytes;
      disk.condition = DiskCondition::kOk;
      disk.troubled_since = 0;
      disk.problem.clear();
    }));
  }
  return findings;
}

Result<uint64_t> NoteAbsentShards(Catalog& catalog, const DiskSurvey& survey, const Task& task) {
  uint64_t absent = 0;
  for (uint32_t group = 0; group < catalog.disks.groups().size(); ++group) {
    for (BlobId after{};;) {
      TRY(task.Proceed());
      const std::vector<Blob> blobs = TRY(catalog.blobs.After(GroupId{group}, after, kBlobsAtOnce));
      if (blobs.empty()) break;
      for (const Blob& blob : blobs) absent += TRY(NoteAbsentShardsOf(catalog, survey, blob));
      after = blobs.back().id;
    }
  }
  return absent;
}

Status NotePower(Catalog& catalog, const DiskSurvey& survey, const std::vector<bool>& asleep) {
  for (uint32_t number = 0; number < catalog.disks.all().size(); ++number) {
    const auto seen = survey.disks().find(DiskId{number});
    const bool standby = seen != survey.disks().end() && asleep[seen->second.slot];
    TRY(catalog.disks.Modify(DiskId{number}, [&](Disk& disk) { disk.power = standby ? 2 : 0; }));
  }
  return {};
}

}  // namespace archivefs
