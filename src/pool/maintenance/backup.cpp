#include "pool/maintenance/backup.h"

#include <functional>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "meta/settings.h"
#include "pool/disks/put_shards.h"
#include "pool/disks/shard_placement.h"
#include "pool/ondisk/backup_compression.h"
#include "pool/ondisk/backup_files.h"

namespace archivefs {
namespace {

struct BackupContents {
  BackupName name;
  uint64_t journal_end = 0;
  std::shared_ptr<MetaStore::Image> full_copy;
  std::optional<BackupCompressor> bytes;
};

Result<BackupCompressor> CompressBackup(ByteSource plain, uint64_t size, const OpContext& op) {
  const auto cancellable = [plain = std::move(plain), &op](uint64_t at, MutableBytes out) {
    const Status running = op.CheckCancelled();
    return running ? plain(at, out) : running;
  };
  return BackupCompressor::Open(cancellable, size);
}

// Commits a fresh number before anything is written under it. A disk with a number that the catalog
// has not given out therefore proves the catalog stale.
Result<BackupContents> PrepareBackup(DiskArray& array, GroupId id, bool must_extend,
                                     const OpContext& op) {
  DiskGroup group;
  BackupContents contents;
  {
    const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
    group = catalog->disks[id];
    TRY(catalog->disks.Modify(id, [](DiskGroup& row) { ++row.next_backup; }));
  }
  TRY(array.meta.Commit());
  std::optional<JournalSlice> slice;
  if (group.backup_first != 0) {
    slice = array.meta.ChangesSince(group.backup_sequence, group.backup_journal_offset);
  }
  if (slice && slice->Verify()) {
    contents.journal_end = slice->journal_end;
    contents.name = {group.next_backup, group.backup_first, slice->after_sequence,
                     slice->last_sequence};
    contents.bytes = TRY(CompressBackup(slice->source, slice->size, op));
    const uint64_t length = contents.bytes->size();
    if (must_extend || array.space.ShouldExtendChain(*array.meta.Lock(), id, length)) {
      return contents;
    }
  }
  contents.full_copy = std::make_shared<MetaStore::Image>(TRY(array.meta.CreateImage(op.stop)));
  CatalogImage* image = contents.full_copy->file.get();
  TRY(image->BlankFreePages());
  contents.name = {group.next_backup, group.next_backup, 0, contents.full_copy->sequence};
  contents.bytes =
      TRY(CompressBackup(std::bind_front(&CatalogImage::Read, image), image->size(), op));
  contents.journal_end = contents.full_copy->journal_end;
  return contents;
}

// Deletes every chain that is not in `keep`, and records the space that the rest take on each disk.
Status PruneChains(DiskArray& array, const LockedGroup& locked, const std::set<uint64_t>& keep) {
  for (const auto& entry : locked.lease().stores()) {
    const ShardStore& store = entry.second;
    TRY(array.meta.CheckWritable());  // Nothing is deleted after a failed commit.
    uint64_t bytes = 0;
    uint64_t files = 0;
    const Status pruned = [&]() -> Status {
      for (const BackupName& name : TRY(ListBackups(store))) {
        if (keep.contains(name.first)) {
          bytes += TRY(store.SpaceOf(name.key()));
          ++files;
        } else {
          TRY(store.Delete(name.key()));
        }
      }
      return {};
    }();
    if (!pruned) continue;  // The next full copy tries again.
    const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
    TRY(catalog->disks.Modify(entry.first, [&](Disk& row) {
      row.backup_bytes = bytes;
      row.backup_files = files;
    }));
  }
  return {};
}

Status RecordBackup(DiskArray& array, GroupId id, const BackupContents& contents, int64_t time,
                    const Placement& placement, uint64_t space) {
  const MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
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
    TRY(catalog->disks.Modify(disk, [&](Disk& row) {
      row.backup_bytes += space;
      row.last_backup = name.number;
      ++row.backup_files;
    }));
  }
  return catalog->MarkSaved(name.last, time);
}

bool IsShortOfRoom(DiskArray& array, GroupId group) {
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  return array.space.HasExcessBackups(*catalog, group) ||
         !array.space.HasRoomForNextCopy(*catalog, group);
}

// Returns false if a disk failed, and adds that disk to `excluded`.
Result<bool> AttemptBackup(DiskArray& array, const LockedGroup& locked, std::set<DiskId>& excluded,
                           bool must_extend, const OpContext& op) {
  const int64_t time = array.meta.Now().seconds;
  const uint64_t old_chain = array.meta.Lock()->disks[locked.id()].kept_chain;
  BackupContents contents = TRY(PrepareBackup(array, locked.id(), must_extend, op));
  const uint64_t length = contents.bytes->size();
  const BackupName& name = contents.name;
  const auto place = [&] {
    return Place(array, locked.lease(), BlobId{name.number}, length, ReserveLevel::kBackups,
                 excluded);
  };
  // Normally the chain before the current one is deleted only after a new full copy is written. If
  // there is no room, it is deleted first.
  Result<Placement> placed = place();
  if (old_chain != 0 && placed.Is(Code::kNoSpace)) {
    TRY(PruneChains(array, locked, {old_chain}));
    placed = place();
  }
  const Placement placement = TRY(std::move(placed));

  const BlobKind kind = name.is_copy() ? BlobKind::kCatalogCopy : BlobKind::kCatalogChanges;
  const ShardSet set{array.pool_id,    kind,  BlobId{name.number}, RandomU64(), placement.data,
                     placement.parity, length};
  std::vector<ShardTarget> targets;
  for (const DiskId disk : placement.disks) {
    targets.push_back({static_cast<uint32_t>(targets.size()), disk, name.key()});
  }
  const ByteSource source = std::bind_front(&BackupCompressor::Read, &*contents.bytes);
  const auto results = PutShards(array, locked, set, targets, source, op);
  bool complete = results.has_value();
  for (size_t i = 0; results && i < targets.size(); ++i) {
    if ((*results)[i]) continue;
    complete = false;
    excluded.insert(targets[i].disk);
  }
  if (!complete) {
    for (const ShardTarget& target : targets) {
      static_cast<void>(locked.lease().store(target.disk).Delete(target.key));
    }
    TRY(results);
    return false;
  }
  TRY(RecordBackup(array, locked.id(), contents, time, placement, ShardSpace(set)));
  TRY(array.meta.Commit());
  if (name.is_copy() && old_chain != 0) TRY(PruneChains(array, locked, {old_chain, name.first}));
  // The previous chain is only there to fall back on, so it makes way when room is short.
  if (old_chain != 0 && IsShortOfRoom(array, locked.id()))
    TRY(PruneChains(array, locked, {name.first}));
  return true;
}

// The most shards of any one backup that can be on those of the group's disks that are not
// `present`.
size_t MaxShardsOnAbsentDisks(DiskArray& array, GroupId group, const std::set<DiskId>& present) {
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  std::set<uint32_t> places;
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.group != group || present.contains(disk.id) || !array.map.SlotOf(disk.id)) continue;
    places.insert(array.config.Get()->pool.tiered() ? disk.tier : Raw(disk.id));
  }
  return places.size();
}

// The disks on which a backup's shard could not be read, each with its error.
std::map<DiskId, Error> FaultsOf(const OpenedBackup& backup) {
  std::map<DiskId, Error> faults = backup.unreadable;
  for (const ShardFault& fault : backup.reader->faults()) {
    const auto holder = backup.holders.find(fault.index);
    if (holder != backup.holders.end()) faults.emplace(holder->second, fault.error);
  }
  for (const uint32_t index : backup.reader->unverified()) {
    const auto holder = backup.holders.find(index);
    if (holder != backup.holders.end()) faults[holder->second] = {Code::kTimedOut, "it is late"};
  }
  return faults;
}

// Stops as soon as a disk times out. The rest of the result is then incomplete.
Result<ChainDamage> VerifyChainOn(DiskArray& array, GroupId id, const DiskStores& stores,
                                  const OpContext& op) {
  const DiskGroup group = array.meta.Lock()->disks[id];
  ChainDamage damage;
  std::set<BackupName> chain;
  std::set<DiskId> listed;
  for (const auto& disk : stores) {
    const Result<std::vector<BackupName>> names = ListBackups(disk.second);
    if (names.Is(Code::kTimedOut)) return ChainDamage{.timed_out = {disk.first}};
    if (!names) continue;
    listed.insert(disk.first);
    for (const BackupName& name : *names) {
      if (name.first == group.backup_first && name.number <= group.backup_last) chain.insert(name);
    }
  }
  const size_t away = MaxShardsOnAbsentDisks(array, group.id, listed);
  // With more disks absent than the parity covers, a backup that cannot be read may well be sound,
  // and too few disks are left to write a new chain. So no damage is reported.
  if (away > array.config.Get()->pool.parity) return damage;
  // Follow the chain backwards from the last recorded backup. That skips any backup that was
  // written but, because of a crash, never recorded.
  uint64_t needed = group.backup_sequence;
  for (auto name = chain.rbegin(); name != chain.rend() && needed != 0; ++name) {
    if (name->last != needed) continue;
    needed = name->after;
    Result<OpenedBackup> backup = OpenBackup(array.executor, array.pool_id, stores, *name);
    const bool is_whole = backup && TRY(backup->reader->Verify(op.stop)).empty() &&
                          backup->holders.size() + away >= backup->set.shards();
    const auto faults = backup ? FaultsOf(*backup) : std::map<DiskId, Error>();
    if (is_whole && faults.empty()) continue;
    ++damage.backups;
    for (const auto& [disk, error] : faults) {
      ++damage.by_disk[disk];
      if (error.code == Code::kTimedOut) damage.timed_out.insert(disk);
    }
    // A backup that could not be opened at all does not say which disks were at fault.
    for (const auto& [disk, store] : stores) {
      if (store.Get(name->key()).Is(Code::kTimedOut)) damage.timed_out.insert(disk);
    }
    if (!damage.timed_out.empty()) return damage;
  }
  if (group.backup_first != 0 && needed != 0) ++damage.backups;
  return damage;
}

}  // namespace

Status BackUp(DiskArray& array, const LockedGroup& locked, const OpContext& op) {
  TRY(array.meta.Commit());
  std::string config;
  {
    const MetaStore::ReadTxn catalog = array.meta.Lock();
    const DiskGroup& group = catalog->disks[locked.id()];
    if (group.backup_first != 0 && group.backup_sequence >= catalog->state().important_sequence &&
        !array.space.HasExcessBackups(*catalog, group.id)) {
      return {};
    }
    config = TRY(catalog->Setting(kConfigSetting)).value_or("");
  }
  // Each failed attempt excludes a disk, so the loop ends. If there is no room for a new chain, the
  // next attempt extends the old chain instead.
  std::set<DiskId> excluded;
  for (bool must_extend = false;;) {
    const Result<bool> done = AttemptBackup(array, locked, excluded, must_extend, op);
    if (done.Is(Code::kNoSpace) && !std::exchange(must_extend, true)) {
      excluded.clear();
    } else if (TRY(done)) {
      break;
    }
  }
  // The catalog has the configuration too, so a disk that cannot take this copy is no failure.
  for (const auto& disk : locked.lease().stores()) {
    static_cast<void>(disk.second.WriteConfigCopy(config));
  }
  return array.meta.Commit();
}

Status StartNewChain(MetaStore& meta, GroupId group) {
  const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
  return catalog->disks.Modify(group, [](DiskGroup& row) { row.backup_first = 0; });
}

Result<ChainDamage> VerifyChain(DiskArray& array, const GroupLease& lease, const OpContext& op) {
  DiskStores stores = lease.stores();
  std::set<DiskId> timed_out;
  // Each round leaves out at least one more disk, so this ends.
  while (true) {
    ChainDamage damage = TRY(VerifyChainOn(array, lease.group(), stores, op));
    const bool is_final = damage.timed_out.empty();
    timed_out.merge(damage.timed_out);
    damage.timed_out = timed_out;
    if (is_final) return damage;
    for (const DiskId disk : timed_out) stores.erase(disk);
  }
}

}  // namespace archivefs
