// Decides when the log is destaged, and what is tidied while a group is awake anyway.
#pragma once

#include <atomic>
#include <map>
#include <optional>

#include "base/background_task.h"
#include "pool/maintenance/destage.h"
#include "pool/runtime/activities.h"

namespace archivefs {

// The step of the destage task. It listens to PoolEvents, and schedules that task itself.
class DestageScheduler {
 public:
  DestageScheduler(DiskArray& array, BlobStore& store, Writer& writer, Destager& destager,
                   Repacker& repacker, Activities& activities, BackgroundTask& task);

  // Does the work that is due, and returns when more will be. One thread calls it at a time.
  Instant Step(const std::stop_token& stop);

  // Makes all that is in the log due at once, because it has lost a copy. Callable under any lock.
  void NoteLostMirror();

 private:
  struct Backlog;

  void ScheduleSoon();
  Result<Backlog> MeasureBacklog(const std::stop_token& stop);
  Instant Drain(const Backlog& backlog, const char* reason, const std::stop_token& stop);
  Instant UseAwakeGroups(const Backlog& backlog, const std::stop_token& stop);
  Result<bool> RunOpportunisticWork(GroupId group, bool quiet, const Backlog& backlog,
                                    const OpContext& op);

  DiskArray& array_;
  Clock& clock_;
  BlobStore& store_;
  Writer& writer_;
  Destager& destager_;
  Repacker& repacker_;
  Activities& activities_;
  BackgroundTask& task_;
  std::atomic<bool> lost_mirror_ = false;
  // The rest belongs to Step.
  uint64_t seen_sequence_ = 0;
  Instant last_change_;
  std::optional<Instant> failing_since_;
  Instant last_failure_;
  std::map<GroupId, Instant> next_opportunistic_work_;
  const Connection on_commit_;
  const Connection on_disk_change_;
  const Connection on_mirror_lost_;
};

}  // namespace archivefs
