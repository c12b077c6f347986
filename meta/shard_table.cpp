#include "meta/shard_table.h"

#include <fmt/format.h>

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
  }));
  return db_.Change(Backup::kRequired,
                    "INSERT INTO shards(blob, position, disk, checksum, size, damaged)"
                    " VALUES (?, ?, ?, ?, ?, ?)",
                    shard);
}

Status ShardTable::Discard(const Shard& shard, uint64_t attempt) {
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

Status ShardTable::SetDamaged(const Shard& shard, bool damaged) {
  return db_.Change(Backup::kLazy,
                    "UPDATE shards SET damaged = ? WHERE blob = ? AND position = ? AND disk = ?",
                    damaged, shard.blob, shard.index, shard.disk);
}

Result<uint64_t> ShardTable::DamagedCount() const {
  return db_.One<uint64_t>("SELECT count(*) FROM shards INDEXED BY damaged_shards WHERE damaged");
}

Result<std::vector<GroupId>> ShardTable::DamagedGroups() const {
  return db_.All<GroupId>(
      "SELECT DISTINCT group_id FROM shards INDEXED BY damaged_shards CROSS JOIN disks ON id = disk"
      " WHERE damaged");
}

Result<std::vector<Endangered>> ShardTable::FindEndangered(std::span<const DiskId> disks,
                                                           bool count_damage) const {
  std::vector<uint32_t> ids;
  for (const DiskId disk : disks) ids.push_back(Raw(disk));
  return db_.All<Endangered>(
      "WITH away AS (SELECT value FROM json_each(CAST(?1 AS TEXT))),"
      " lacking AS (SELECT blob, 1 AS weight FROM shards INDEXED BY shards_by_disk"
      "             WHERE disk IN away UNION ALL"
      "             SELECT blob, ?2 FROM shards INDEXED BY damaged_shards"
      "             WHERE damaged AND disk NOT IN away)"
      " SELECT id, group_id, length, parity - sum(weight) AS margin"
      " FROM lacking CROSS JOIN blobs ON id = blob GROUP BY id ORDER BY margin, id",
      fmt::format("[{}]", fmt::join(ids, ",")), count_damage);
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
