#include "pool/backup.h"

#include <algorithm>

#include "pool/backup_files.h"
#include "pool/disk_files.h"
#include "pool/placing.h"

namespace archivefs {
namespace {

constexpr uint64_t kMaxChainLength = 4096;

struct BackupContents {
  BackupName name;
  uint64_t length = 0;
  BlobSource source;
  uint64_t journal_end = 0;
  std::shared_ptr<Ledger::Frozen> frozen;
};

// Commits a fresh number before anything is written under it. A disk with a number that the catalog
// has not given out therefore proves the catalog stale.
Result<BackupContents> PrepareBackup(Pool& pool, GroupId id, bool short_of_room, const Task& task) {
  DiskGroup group;
  BackupContents contents;
  std::optional<JournalSlice> slice;
  {
    Ledger::Access catalog = TRY(pool.ledger().Write());
    group = catalog->disks[id];
    TRY(catalog->disks.Modify(id, [](DiskGroup& row) { ++row.next_backup; }));
    TRY(pool.ledger().Commit(catalog));
    const bool outgrown = group.next_backup - group.backup_first >= kMaxChainLength ||
                          group.change_bytes >= group.copy_bytes + pool.space().backup_slack();
    const bool may_extend = group.backup_first != 0 && (!outgrown || short_of_room);
    if (may_extend)
      slice = catalog->ChangesSince(group.backup_sequence, group.backup_journal_offset);
    contents.journal_end = catalog->journal_end();
  }
  if (slice && slice->Verify()) {
    contents.name = {group.next_backup, group.backup_first, slice->after_sequence,
                     slice->last_sequence};
    contents.length = slice->size;
    contents.source = slice->source;
    return contents;
  }
  contents.frozen = std::make_shared<Ledger::Frozen>(TRY(pool.ledger().CreateImage(task.stop)));
  CatalogImage* image = contents.frozen->image.get();
  contents.name = {group.next_backup, group.next_backup, 0, contents.frozen->sequence};
  contents.length = image->size();
  contents.source = [image](uint64_t at, MutableBytes out) { return image->Read(at, out); };
  contents.journal_end = contents.frozen->journal_end;
  return contents;
}

// Removes the other chains, and counts what is left.
Status PruneChains(Pool& pool, const Visit& visit, const std::set<uint64_t>& keep) {
  for (const auto& entry : visit.disks()) {
    const Path& disk = entry.second;
    TRY(pool.ledger().Write());  // Nothing is deleted after a failed commit.
    uint64_t bytes = 0;
    const Status pruned = [&]() -> Status {
      for (const BackupName& name : TRY(ListBackups(pool.env(), disk))) {
        const Path path = BackupDirectory(disk) / name.ToString();
        if (keep.contains(name.first)) {
          bytes += TRY(pool.env().Stat(path)).allocated;
        } else {
          TRY(pool.env().Remove(path));
        }
      }
      return {};
    }();
    if (!pruned) continue;  // The next full copy tries again.
    const Ledger::Access catalog = TRY(pool.ledger().Write());
    TRY(catalog->disks.Modify(entry.first, [&](Disk& row) { row.backup_bytes = bytes; }));
  }
  return {};
}

Status RecordBackup(Pool& pool, GroupId id, const BackupContents& contents, int64_t time,
                    const Placement& placement, uint64_t space) {
  const Ledger::Access catalog = TRY(pool.ledger().Write());
  const BackupName& name = contents.name;
  TRY(catalog->disks.Modify(id, [&](DiskGroup& group) {
    group.backup_first = group.kept_chain = name.first;
    group.backup_last = name.number;
    group.backup_sequence = name.last;
    group.backup_time = time;
    group.backup_journal_offset = contents.journal_end;
    if (name.is_copy()) group.copy_bytes = space;
    group.change_bytes = name.is_copy() ? 0 : group.change_bytes + space;
  }));
  for (const DiskId disk : placement.disks) {
    TRY(catalog->disks.Modify(disk, [&](Disk& row) { row.backup_bytes += space; }));
  }
  return catalog->MarkSaved(name.last, time);
}

// False if a disk failed; that disk is then in `excluded`.
Result<bool> AttemptBackup(Pool& pool, const Visit& visit, std::set<DiskId>& excluded,
                           bool short_of_room, const Task& task) {
  const int64_t time = pool.ledger().Now().seconds;
  const uint64_t old_chain = pool.ledger().Read()->disks[visit.group()].kept_chain;
  const BackupContents contents = TRY(PrepareBackup(pool, visit.group(), short_of_room, task));
  const BackupName& name = contents.name;
  const auto place = [&] {
    return Place(pool, visit, BlobId{name.number}, contents.length, Space::Dip::kBackups, excluded);
  };
  // The chain before the current one makes way early only if room is short.
  Result<Placement> placed = place();
  if (old_chain != 0 && placed.Is(Code::kNoSpace)) {
    TRY(PruneChains(pool, visit, {old_chain}));
    placed = place();
  }
  const Placement placement = TRY(std::move(placed));

  const BlobKind kind = name.is_copy() ? BlobKind::kCatalogCopy : BlobKind::kCatalogChanges;
  const ShardSet set{pool.shelf().pool(), kind,           BlobId{name.number},
                     RandomU64(),         placement.data, placement.parity,
                     contents.length};
  std::vector<ShardTarget> targets;
  for (const DiskId disk : placement.disks) {
    targets.push_back({static_cast<uint32_t>(targets.size()), disk,
                       BackupDirectory(visit.disks().at(disk)) / name.ToString()});
  }
  const auto results = WriteShardFiles(pool, visit, set, targets, contents.source, task);
  bool complete = results.has_value();
  for (size_t i = 0; results && i < targets.size(); ++i) {
    if ((*results)[i]) continue;
    complete = false;
    excluded.insert(targets[i].disk);
  }
  if (!complete) {
    for (const ShardTarget& target : targets) static_cast<void>(pool.env().Remove(target.path));
    TRY(results);
    return false;
  }
  TRY(RecordBackup(pool, visit.group(), contents, time, placement, ShardSpace(set)));
  TRY(pool.ledger().Commit());
  if (name.is_copy() && old_chain != 0) TRY(PruneChains(pool, visit, {old_chain, name.first}));
  return true;
}

// How many shards of one backup can be on the group's other disks.
size_t MostShardsBeyond(Pool& pool, GroupId group, const std::set<DiskId>& present) {
  const Ledger::Access catalog = pool.ledger().Read();
  std::set<uint32_t> places;
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.group != group || present.contains(disk.id) || !pool.shelf().SlotOf(disk.id)) continue;
    places.insert(pool.config()->pool.tiered() ? disk.tier : Raw(disk.id));
  }
  return places.size();
}

}  // namespace

Status BackUp(Pool& pool, const Visit& visit, const Task& task) {
  TRY(pool.ledger().Commit());
  std::string config;
  {
    const Ledger::Access catalog = pool.ledger().Read();
    const DiskGroup& group = catalog->disks[visit.group()];
    if (group.backup_first != 0 && group.backup_sequence >= catalog->state().important_sequence) {
      return {};
    }
    config = TRY(catalog->Setting(kConfigSetting)).value_or("");
  }
  // Each failure excludes a disk, so this ends. Where a new chain has no room, the old one goes on.
  std::set<DiskId> excluded;
  for (bool short_of_room = false;;) {
    const Result<bool> done = AttemptBackup(pool, visit, excluded, short_of_room, task);
    if (done.Is(Code::kNoSpace) && !std::exchange(short_of_room, true)) {
      excluded.clear();
    } else if (TRY(done)) {
      break;
    }
  }
  // The catalog has the configuration too, so a disk that cannot take this copy is no failure.
  for (const auto& disk : visit.disks()) {
    static_cast<void>(WriteConfigCopy(pool.env(), disk.second, config));
  }
  return pool.ledger().Commit();
}

Status StartNewChain(Pool& pool, GroupId group) {
  const Ledger::Access catalog = TRY(pool.ledger().Write());
  return catalog->disks.Modify(group, [](DiskGroup& row) { row.backup_first = 0; });
}

Result<ChainDamage> VerifyChain(Pool& pool, const Visit& visit, const Task& task) {
  const DiskGroup group = pool.ledger().Read()->disks[visit.group()];
  ChainDamage damage;
  std::set<BackupName> chain;
  std::set<DiskId> listed;
  for (const auto& disk : visit.disks()) {
    const Result<std::vector<BackupName>> names = ListBackups(pool.env(), disk.second);
    if (!names) continue;
    listed.insert(disk.first);
    for (const BackupName& name : *names) {
      if (name.first == group.backup_first && name.number <= group.backup_last) chain.insert(name);
    }
  }
  const size_t away = MostShardsBeyond(pool, group.id, listed);
  if (away > pool.config()->pool.parity) return damage;  // There is no telling, and no mending.
  // From the newest back: a backup that a crash left unrecorded is then passed over.
  uint64_t needed = group.backup_sequence;
  for (auto name = chain.rbegin(); name != chain.rend() && needed != 0; ++name) {
    if (name->last != needed) continue;
    needed = name->after;
    Result<OpenedBackup> backup =
        OpenBackup(pool.env(), pool.executor(), pool.shelf().pool(), visit.disks(), *name);
    bool sound = backup && TRY(backup->reader->Verify(task.stop)).empty() &&
                 backup->holders.size() + away >= backup->set.shards();
    if (backup) {
      std::set<DiskId> faulty;
      for (const auto& entry : backup->unreadable) faulty.insert(entry.first);
      for (const ShardFault& fault : backup->reader->faults()) {
        if (backup->holders.contains(fault.index)) faulty.insert(backup->holders.at(fault.index));
      }
      for (const DiskId disk : faulty) ++damage.by_disk[disk];
      sound = sound && faulty.empty();
    }
    if (!sound) ++damage.backups;
  }
  if (group.backup_first != 0 && needed != 0) ++damage.backups;
  return damage;
}

}  // namespace archivefs
