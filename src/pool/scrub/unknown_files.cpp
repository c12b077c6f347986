#include "pool/scrub/unknown_files.h"

#include <sstream>

#include "base/text.h"
#include "meta/settings.h"
#include "pool/disks/shard_census.h"
#include "pool/maintenance/problem_list.h"
#include "pool/ondisk/backup_files.h"

namespace archivefs {
namespace {

constexpr size_t kMaxUnknownFileNotes = 100;

// Whether the group still has a backup from which the last recovery did not descend. `extract` can
// get files from that backup, whose shards this catalog does not know.
// A backup that a crash cut short is of no use, unless disks are away that may have the rest of it.
Result<bool> HasDivergentBackup(DiskArray& array, const GroupLease& lease) {
  std::istringstream text(TRY(array.meta.Lock()->Setting(kDivergentBackupsSetting)).value_or(""));
  std::set<uint64_t> numbers;
  uint32_t group = 0;
  for (uint64_t number = 0; text >> group >> number;) {
    if (GroupId{group} == lease.group()) numbers.insert(number);
  }
  if (numbers.empty()) return false;

  std::set<BackupName> present;
  for (const auto& entry : lease.stores()) {
    const Result<std::vector<BackupName>> names = ListBackups(entry.second);
    if (!names) return true;  // The backup may be on this disk.
    for (const BackupName& name : *names) {
      if (numbers.contains(name.number)) present.insert(name);
    }
  }
  const bool lacks_disks =
      lease.stores().size() < array.map.SlotsOf(*array.meta.Lock(), lease.group()).size();
  return std::ranges::any_of(present, [&](const BackupName& name) {
    const Result<OpenedBackup> backup =
        OpenBackup(array.executor, array.pool_id, lease.stores(), name);
    if (lacks_disks || (backup && backup->holders.size() >= backup->set.data)) return true;
    return std::ranges::any_of(lease.stores(), [&](const auto& entry) {
      return entry.second.Get(name.key()).Is(Code::kTimedOut);
    });
  });
}

// A rebuild that a recovery has forgotten leaves a good copy of a shard on another disk. That copy
// is kept while the shard that the catalog knows is damaged, or its disk has not been listed.
Result<bool> MayBeOnlyCopy(const Catalog& catalog, const ShardName& name,
                           const std::map<DiskId, ShardCensus>& censuses) {
  const std::optional<Blob> blob = TRY(catalog.blobs.Find(name.blob));
  if (!blob || blob->attempt != name.attempt) return false;
  return std::ranges::any_of(TRY(catalog.shards.Of(name.blob)), [&](const Shard& shard) {
    return shard.index == name.index && (shard.damaged || !censuses.contains(shard.disk));
  });
}

Result<ShardCensus> ListBothAreas(MetaStore& meta, DiskId disk, const ShardStore& store) {
  ShardCensus census = TRY(TakeShardCensus(meta, disk, store));
  for (const std::string& file : TRY(store.List(ShardArea::kBackups))) {
    if (!BackupName::Parse(file)) census.foreign.push_back(file);
  }
  return census;
}

}  // namespace

Result<DirectoryComparison> CompareDirectories(DiskArray& array, const LockedGroup& group,
                                               UnknownFiles& found) {
  std::map<DiskId, ShardCensus> censuses;
  DirectoryComparison comparison;
  for (const auto& [disk, store] : group.lease().stores()) {
    Result<ShardCensus> census = ListBothAreas(array.meta, disk, store);
    if (!census) {
      comparison.unlisted.emplace(disk, census.error());
      continue;
    }
    for (const Shard& shard : census->missing) comparison.incomplete.insert(shard.blob);
    censuses.emplace(disk, std::move(*census));
  }

  const bool has_divergent_backup = TRY(HasDivergentBackup(array, group.lease()));
  for (const auto& [disk, census] : censuses) {
    const std::string disk_name = array.meta.Lock()->disks[disk].name;
    const auto note = [&](const std::string& text) {
      AddProblem(found.notes, fmt::format("disk {}: {}", disk_name, text), kMaxUnknownFileNotes);
    };
    for (const std::string& file : census.foreign) {
      note(fmt::format("{} was not written by archivefs, and is left alone", Printable(file)));
    }
    for (const ShardName& name : census.unknown) {
      const uint64_t size = group.lease().store(disk).SpaceOf(name.key()).value_or(0);
      ++found.shards;
      found.bytes += size;
      const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
      if (has_divergent_backup) {
        note(
            "unknown shards are kept, because `archivectl extract` may need them for a backup "
            "that the last recovery did not use; a scrub frees them once newer backups replace it");
      } else if (comparison.incomplete.contains(name.blob) ||
                 TRY(MayBeOnlyCopy(*catalog, name, censuses))) {
        note("unknown copies of damaged shards are kept until those are repaired");
      } else {
        TRY(catalog->shards.DiscardUnknown({disk, name.blob, name.attempt, name.index, size}));
        ++found.reclaimed;
      }
    }
  }
  return comparison;
}

}  // namespace archivefs
