// Decides when blobs are repaired, and when the catalog gets a second home.
#pragma once

#include <atomic>
#include <map>
#include <optional>

#include "base/background_task.h"
#include "pool/maintenance/repair.h"
#include "pool/runtime/activities.h"

namespace archivefs {

// It has a worker of its own, because a rebuild takes hours and the log must drain meanwhile.
class RepairScheduler {
 public:
  RepairScheduler(DiskArray& array, BlobRepairer& repairer, Activities& activities);

  BackgroundTask& task() { return task_; }

 private:
  struct Need;
  struct Attempts {
    Instant last;
    Duration gap{};        // Grows while tries fail, as a failing disk makes news of its own.
    Instant next_wake;     // Until then, only an awake group is tried again.
    bool has_news = true;  // Since the last.
  };

  void ScheduleSoon();
  void NoteTrouble();
  Instant Step(const std::stop_token& stop);
  Result<std::map<GroupId, Need>> FindNeeds();
  Instant Repair(GroupId group, const Need& need, const std::stop_token& stop);
  Instant KeepSecondBackup(const std::stop_token& stop);
  Instant InstantOf(int64_t wall_seconds) const;

  DiskArray& array_;
  Clock& clock_;
  BlobRepairer& repairer_;
  Activities& activities_;
  std::atomic<bool> has_news_ = false;
  // The rest belongs to Step.
  std::map<GroupId, Attempts> attempts_;
  std::optional<Instant> second_backup_due_;
  BackgroundTask task_;
  const Connection on_commit_;
  const Connection on_disk_change_;
  const Connection on_damage_;
};

}  // namespace archivefs
