// Repairs groups when policy/repair.h says so, and keeps a catalog backup on a second group.
#pragma once

#include <atomic>
#include <map>
#include <optional>

#include "base/background_task.h"
#include "policy/repair.h"
#include "pool/maintenance/repair.h"
#include "pool/runtime/activities.h"

namespace archivefs {

// Runs on a BackgroundTask of its own, because a rebuild takes hours and the log must be destaged
// meanwhile.
class RepairScheduler {
 public:
  RepairScheduler(DiskArray& array, BlobRepairer& repairer, Activities& activities);

  BackgroundTask& task() { return task_; }

 private:
  void ScheduleSoon();
  void NoteDiskEvent();
  Instant Step(const std::stop_token& stop);
  Result<std::map<GroupId, RepairNeed>> FindNeeds();
  Instant Repair(GroupId group, const RepairNeed& need, const std::stop_token& stop);
  Instant KeepSecondBackup(const std::stop_token& stop);
  Instant InstantOf(int64_t wall_seconds) const;

  DiskArray& array_;
  Clock& clock_;
  BlobRepairer& repairer_;
  Activities& activities_;
  std::atomic<bool> has_new_events_ = false;
  // Only Step uses the next two members, so they need no lock.
  std::map<GroupId, RepairAttempts> attempts_;
  std::optional<Instant> second_backup_due_;
  BackgroundTask task_;
  const Connection on_commit_;
  const Connection on_disk_change_;
  const Connection on_damage_;
};

}  // namespace archivefs
