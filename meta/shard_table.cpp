#include "meta/shard_table.h"

#include <algorithm>

#include "meta/sqlite/database.h"

namespace archivefs {
namespace {

Garbage AsGarbage(const Shard& shard, uint64_t attempt, uint64_t sequence) {
  return {shard.disk, shard.blob, attempt, shard.index, shard.size, sequence};
}

}  // namespace

Result<std::vector<Shard>> ShardTable::Of(BlobId blob) const {
  return db_.All<Shard>("SELECT * FROM shards WHERE blob = ? ORDER BY position", blob);
}

Status ShardTable::Announce(const Shard& shard, uint64_t attempt) {
  return AddGarbage(AsGarbage(shard, attempt, 0));
}

Status ShardTable::Adopt(const Shard& shard, uint64_t attempt) {
  TRY(Forget(AsGarbage(shard, attempt, 0)));
  TRY(disks_.Modify(shard.disk, [&](Disk& disk) {
    disk.shard_bytes += shard.size;
    ++disk.shard_files;
    if (shard.damaged) ++disk.damaged_shards;
  }));
  return db_.Change(Backup::kRequired,
                    "INSERT INTO shards(blob, position, disk, checksum, size, damaged)"
                    " VALUES (?, ?, ?, ?, ?, ?)",
                    shard);
}

Status ShardTable::Discard(const Shard& shard, uint64_t attempt) {
  // The caller's copy of the shard may be older than the mark.
  if (disks_[shard.disk].damaged_shards > 0) TRY(SetDamaged(shard, false));
  TRY(db_.Change(Backup::kRequired, "DELETE FROM shards WHERE blob = ? AND position = ?",
                 shard.blob, shard.index));
  TRY(disks_.Modify(shard.disk, [&](Disk& disk) {
    disk.shard_bytes -= shard.size;
    --disk.shard_files;
  }));
  return AddGarbage(AsGarbage(shard, attempt, state_.sequence + 1));
}

Status ShardTable::DiscardUnknown(Garbage file) {
  // An older backup, to which recovery might fall back, may know the file. So the file waits for a
  // backup of this commit like any other garbage. A size of 0 would hide it from the collector.
  file.sequence = state_.sequence + 1;
  TRY(db_.CountDeferredChange());
  file.size = std::max<uint64_t>(file.size, 1);
  return AddGarbage(file);
}

Result<bool> ShardTable::IsGarbage(const Garbage& file) const {
  return db_.One<bool>(
      "SELECT count(*) FROM garbage WHERE disk = ? AND blob = ? AND attempt = ? AND position = ?",
      file.disk, file.blob, file.attempt, file.index);
}

Result<std::vector<StoredShard>> ShardTable::On(DiskId disk, BlobId after, size_t limit) const {
  return db_.All<StoredShard>(
      "SELECT blob, position, disk, checksum, size, damaged, attempt"
      " FROM shards INDEXED BY shards_by_disk CROSS JOIN blobs ON id = blob"
      " WHERE disk = ? AND blob > ? ORDER BY blob LIMIT ?",
      disk, after, limit);
}

Result<std::optional<StoredShard>> ShardTable::NewestOn(DiskId disk) const {
  return db_.Find<StoredShard>(
      "SELECT blob, position, disk, checksum, size, damaged, attempt"
      " FROM shards INDEXED BY shards_by_disk CROSS JOIN blobs ON id = blob"
      " WHERE disk = ? ORDER BY blob DESC LIMIT 1",
      disk);
}

Result<std::optional<bool>> ShardTable::IsDamaged(const Shard& shard) const {
  return db_.Find<bool>("SELECT damaged FROM shards WHERE blob = ? AND position = ? AND disk = ?",
                        shard.blob, shard.index, shard.disk);
}

Status ShardTable::SetDamaged(const Shard& shard, bool damaged) {
  if (TRY(IsDamaged(shard)).value_or(damaged) == damaged) return {};
  TRY(db_.Change(Backup::kLazy, "UPDATE shards SET damaged = ? WHERE blob = ? AND position = ?",
                 damaged, shard.blob, shard.index));
  return disks_.Modify(shard.disk, [&](Disk& disk) {
    disk.damaged_shards = damaged ? disk.damaged_shards + 1 : disk.damaged_shards - 1;
  });
}

Result<std::optional<BlobId>> ShardTable::NextBlobOn(DiskId disk, BlobId after,
                                                     bool damaged_only) const {
  return db_.Find<BlobId>(damaged_only
                              ? "SELECT blob FROM shards INDEXED BY damaged_shards"
                                " WHERE damaged AND disk = ? AND blob > ? ORDER BY blob LIMIT 1"
                              : "SELECT blob FROM shards INDEXED BY shards_by_disk"
                                " WHERE disk = ? AND blob > ? ORDER BY blob LIMIT 1",
                          disk, after);
}

Result<std::vector<Garbage>> ShardTable::GarbageOn(DiskId disk, uint64_t sequence,
                                                   size_t limit) const {
  return db_.All<Garbage>("SELECT * FROM garbage WHERE disk = ? AND sequence <= ? LIMIT ?", disk,
                          sequence, limit);
}

Status ShardTable::Forget(const Garbage& garbage) {
  const auto size = TRY(db_.Find<uint64_t>(
      "SELECT size FROM garbage WHERE disk = ? AND blob = ? AND attempt = ? AND position = ?",
      garbage.disk, garbage.blob, garbage.attempt, garbage.index));
  if (!size) return {};
  TRY(disks_.Modify(garbage.disk, [&](Disk& disk) {
    disk.garbage_bytes -= *size;
    --disk.garbage_files;
  }));
  if (garbage.sequence != 0) collected_bytes_ += *size;
  return db_.Change(
      Backup::kLazy,
      "DELETE FROM garbage WHERE disk = ? AND blob = ? AND attempt = ? AND position = ?",
      garbage.disk, garbage.blob, garbage.attempt, garbage.index);
}

Status ShardTable::ForgetAttempts() {
  for (const Garbage& attempt : TRY(db_.All<Garbage>("SELECT * FROM garbage WHERE sequence = 0"))) {
    TRY(Forget(attempt));
  }
  return {};
}

// If the file is listed already, its row stays as it is. The row's `sequence` says which commit a
// backup must have before the file may be unlinked, and must not be lowered.
Status ShardTable::AddGarbage(const Garbage& garbage) {
  const auto listed = TRY(db_.Find<uint64_t>(
      "SELECT size FROM garbage WHERE disk = ? AND blob = ? AND attempt = ? AND position = ?",
      garbage.disk, garbage.blob, garbage.attempt, garbage.index));
  if (listed) return {};
  TRY(disks_.Modify(garbage.disk, [&](Disk& disk) {
    disk.garbage_bytes += garbage.size;
    ++disk.garbage_files;
  }));
  return db_.Change(Backup::kLazy,
                    "INSERT INTO garbage(disk, blob, attempt, position, size, sequence)"
                    " VALUES (?, ?, ?, ?, ?, ?)",
                    garbage);
}

}  // namespace archivefs
