// Disks and groups. Both are few, and are kept in memory as well.
#pragma once

#include <functional>
#include <set>
#include <string>
#include <tuple>
#include <vector>

#include "base/env.h"
#include "base/ids.h"
#include "base/result.h"

namespace archivefs {

class Database;
enum class Backup;

// A disk's or a group's place in the pool, which only the administrator's commands change.
enum class DiskRole { kMember = 0, kRetiring = 1, kGone = 2 };

// The state of a disk when it was last accessed.
enum class DiskCondition {
  kOk = 0,
  kMissing = 1,
  kUnreadable = 2,
  kUnwritable = 3,
  kSlow = 4,  // It is read only where parity cannot stand in for it, and is not written.
  kHung = 5,
};

struct Disk {
  DiskId id{};  // Counts from 0, without gaps.
  std::string name;
  std::string path;  // Where its label was last seen.
  GroupId group{};
  DiskRole role = DiskRole::kMember;
  DiskCondition condition = DiskCondition::kOk;
  int64_t troubled_since = 0;
  std::string problem;
  // The pool's bytes on the disk plus its file system's free space, as of when it was last awake.
  uint64_t capacity_limit = 0;
  uint32_t disks_on_fs = 1;  // How many of the pool's disks are on that file system.
  uint64_t shard_bytes = 0;
  uint64_t garbage_bytes = 0;
  uint64_t backup_bytes = 0;
  uint32_t power = 0;  // 0 unknown, 1 active, 2 standby, 3 off.
  uint64_t spin_ups = 0;
  uint64_t errors = 0;
  uint32_t tier = 0;    // Within its group. 0 in the capacity layout.
  uint64_t weight = 0;  // Its capacity when it joined, which sets its share of its tier.
  int64_t power_since = 0;
  uint64_t standby_seconds = 0;  // This and off_seconds are totals up to `power_since`.
  uint64_t off_seconds = 0;
  std::string smart;  // The SMART report read at `smart_time`. Empty if none has been read.
  int64_t smart_time = 0;
  uint64_t last_backup = 0;  // The number of the last backup of the catalog that it got a shard of.
  // These four count files, as `capacity_limit` and the three fields after it count bytes.
  uint64_t file_limit = kUnlimitedInodes;
  uint64_t shard_files = 0;
  uint64_t garbage_files = 0;
  uint64_t backup_files = 0;
  uint64_t token = 0;           // DiskLabel::token.
  int64_t last_seen = 0;        // When its label was last read, or 0.
  uint64_t damaged_shards = 0;  // Its shards that are marked as damaged now.

  bool takes_shards() const { return role == DiskRole::kMember && condition == DiskCondition::kOk; }
  bool out_of_reach() const {
    return role == DiskRole::kGone || condition == DiskCondition::kMissing ||
           condition == DiskCondition::kUnreadable || condition == DiskCondition::kHung;
  }
  uint64_t used() const { return shard_bytes + garbage_bytes + backup_bytes; }
  uint64_t files() const { return shard_files + garbage_files + backup_files; }

  static auto Columns(auto& r) {
    return std::tie(r.id, r.name, r.path, r.group, r.role, r.condition, r.troubled_since, r.problem,
                    r.capacity_limit, r.disks_on_fs, r.shard_bytes, r.garbage_bytes, r.backup_bytes,
                    r.power, r.spin_ups, r.errors, r.tier, r.weight, r.power_since,
                    r.standby_seconds, r.off_seconds, r.smart, r.smart_time, r.last_backup,
                    r.file_limit, r.shard_files, r.garbage_files, r.backup_files, r.token,
                    r.last_seen, r.damaged_shards);
  }
};

// A group, and its chain of catalog backups: one full copy, then changes.
struct DiskGroup {
  GroupId id{};  // Counts from 0, without gaps.
  uint32_t class_id = 0;
  uint64_t next_backup = 1;   // No backup on its disks has this number or a higher one.
  uint64_t backup_first = 0;  // The number of the full copy; 0 if a new one is needed.
  uint64_t kept_chain = 0;    // The number of the latest full copy, even while backup_first is 0.
  uint64_t backup_last = 0;
  uint64_t backup_sequence = 0;  // The last commit that the chain has.
  int64_t backup_time = 0;
  // Where the commits after backup_sequence start in the journal.
  uint64_t backup_journal_offset = 0;
  uint64_t copy_bytes = 0;    // Space on each disk for the full copy.
  uint64_t change_bytes = 0;  // Space on each disk for the chain's changes.
  // The disks of a retiring group are retiring too. A group is gone when its last disk is, and
  // keeps its row and its id.
  DiskRole role = DiskRole::kMember;

  bool takes_data() const { return role == DiskRole::kMember; }
  bool gone() const { return role == DiskRole::kGone; }

  static auto Columns(auto& r) {
    return std::tie(r.id, r.class_id, r.next_backup, r.backup_first, r.kept_chain, r.backup_last,
                    r.backup_sequence, r.backup_time, r.backup_journal_offset, r.copy_bytes,
                    r.change_bytes, r.role);
  }
};

class DiskTable {
 public:
  explicit DiskTable(Database& db) : db_(db) {}

  Status Load();

  // Indexed by id. References last until the next change.
  const std::vector<Disk>& all() const { return disks_; }
  const std::vector<DiskGroup>& groups() const { return groups_; }
  const Disk& operator[](DiskId id) const { return disks_.at(Raw(id)); }
  const DiskGroup& operator[](GroupId id) const { return groups_.at(Raw(id)); }

  // The groups that are not gone, in the order of their ids.
  std::vector<DiskGroup> PresentGroups() const;

  // Rises with every change, so that what is derived from the tables can be cached.
  uint64_t version() const { return version_; }

  Status Insert(const Disk& disk);
  Status Insert(const DiskGroup& group);

  // Writes nothing if nothing changed.
  Status Modify(DiskId id, const std::function<void(Disk&)>& change);
  Status Modify(GroupId id, const std::function<void(DiskGroup&)>& change);

  // Sets Disk::last_seen in memory only, so that looking at a disk causes no commit. The time is
  // stored with the next change to the disk, or by StoreLastSeen.
  void NoteSeen(DiskId id, int64_t time);
  Status StoreLastSeen();

 private:
  Status Store(const Disk& disk, Backup backup);
  Status Store(const DiskGroup& group, Backup backup);

  Database& db_;
  std::vector<Disk> disks_;
  std::vector<DiskGroup> groups_;
  std::set<DiskId> with_unstored_last_seen_;
  uint64_t version_ = 1;
};

}  // namespace archivefs
