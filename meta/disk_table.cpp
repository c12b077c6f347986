#include "meta/disk_table.h"

#include <utility>

#include "base/check.h"
#include "meta/sqlite/database.h"

namespace archivefs {

Status DiskTable::Load() {
  disks_ = TRY(db_.All<Disk>("SELECT * FROM disks ORDER BY id"));
  groups_ = TRY(db_.All<DiskGroup>("SELECT * FROM groups ORDER BY id"));
  bool sound = groups_.empty() || Raw(groups_.back().id) == groups_.size() - 1;
  for (size_t i = 0; i < disks_.size(); ++i) {
    sound = sound && Raw(disks_[i].id) == i && Raw(disks_[i].group) < groups_.size();
  }
  if (!sound) return Fail(Code::kCorrupt, "the catalog's list of disks has a gap");
  return {};
}

std::vector<DiskGroup> DiskTable::PresentGroups() const {
  std::vector<DiskGroup> present = groups_;
  std::erase_if(present, [](const DiskGroup& group) { return group.gone(); });
  return present;
}

Status DiskTable::Insert(const Disk& disk) {
  CHECK(Raw(disk.id) == disks_.size());
  return Store(disks_.emplace_back(disk), Backup::kRequired);
}

Status DiskTable::Insert(const DiskGroup& group) {
  CHECK(Raw(group.id) == groups_.size());
  return Store(groups_.emplace_back(group), Backup::kRequired);
}

Status DiskTable::Modify(DiskId id, const std::function<void(Disk&)>& change) {
  Disk& disk = disks_.at(Raw(id));
  const Disk before = disk;
  change(disk);
  if (Disk::Columns(before) == Disk::Columns(disk)) return {};
  const bool required = disk.role != before.role || disk.name != before.name;
  return Store(disk, required ? Backup::kRequired : Backup::kLazy);
}

Status DiskTable::Modify(GroupId id, const std::function<void(DiskGroup&)>& change) {
  DiskGroup& group = groups_.at(Raw(id));
  const DiskGroup before = group;
  change(group);
  if (DiskGroup::Columns(before) == DiskGroup::Columns(group)) return {};
  // Giving up a group's chain of backups makes a backup due, because the chain may not be readable.
  const bool required =
      (group.backup_first == 0 && before.backup_first != 0) || group.role != before.role;
  return Store(group, required ? Backup::kRequired : Backup::kLazy);
}

void DiskTable::NoteSeen(DiskId id, int64_t time) {
  if (std::exchange(disks_.at(Raw(id)).last_seen, time) != time)
    with_unstored_last_seen_.insert(id);
}

Status DiskTable::StoreLastSeen() {
  for (const DiskId id : std::exchange(with_unstored_last_seen_, {})) {
    TRY(Store((*this)[id], Backup::kLazy));
  }
  return {};
}

Status DiskTable::Store(const Disk& disk, Backup backup) {
  constexpr const char* kSql =
      "REPLACE INTO disks(id, name, path, group_id, role, condition, troubled_since, problem,"
      " ceiling, sharers, shard_bytes, garbage_bytes, backup_bytes, power, spin_ups, errors,"
      " tier, weight, power_since, standby_seconds, off_seconds, smart, smart_time,"
      " last_backup, file_limit, shard_files, garbage_files, backup_files, token, last_seen,"
      " damaged_shards)"
      " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, "
      "?, ?, ?, ?)";
  with_unstored_last_seen_.erase(disk.id);
  ++version_;
  return db_.Change(backup, kSql, disk);
}

Status DiskTable::Store(const DiskGroup& group, Backup backup) {
  constexpr const char* kSql =
      "REPLACE INTO groups(id, class, next_backup, backup_first, kept_chain, backup_last,"
      " backup_sequence, backup_time, backup_journal_offset, copy_bytes, change_bytes, role)"
      " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
  ++version_;
  return db_.Change(backup, kSql, group);
}

}  // namespace archivefs
