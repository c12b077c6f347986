#include "meta/shard_table.h"

#include <fmt/format.h>

#include "meta/database.h"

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
