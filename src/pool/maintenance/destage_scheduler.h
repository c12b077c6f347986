// Destages the log when it is due, and tidies groups that are awake anyway. The rules are in
// policy/destage.h; this class gathers their inputs and carries out their decisions.
#pragma once

#include <atomic>
#include <map>
#include <optional>
#include <vector>

#include "base/background_task.h"
#include "policy/destage.h"
#include "pool/maintenance/destage.h"
#include "pool/runtime/activities.h"

namespace archivefs {

// Step is the function that `task` runs. The scheduler asks `task` for a step after each commit,
// each change in the state of a disk, and the loss of a mirror.
class DestageScheduler {
 public:
  DestageScheduler(DiskArray& array, BlobStore& store, Writer& writer, Destager& destager,
                   Repacker& repacker, Activities& activities, BackgroundTask& task);

  // Does the work that is due, and returns when more will be. One thread calls it at a time.
  Instant Step(const std::stop_token& stop);

  // Makes the whole log due at once, because it has lost a copy. May be called under any lock.
  void NoteLostMirror();

 private:
  void ScheduleSoon();
  Result<DestageBacklog> MeasureBacklog(const std::stop_token& stop);
  Instant Destage(const DestageDecision& decision, const std::stop_token& stop);
  std::vector<AwakeGroup> FindAwakeGroups();
  Instant UseAwakeGroups(const DestageBacklog& backlog, const std::stop_token& stop);
  Result<bool> RunOpportunisticWork(GroupId group, OpportunisticDecision::Action action,
                                    const DestageBacklog& backlog, const OpContext& op);

  DiskArray& array_;
  Clock& clock_;
  BlobStore& store_;
  Writer& writer_;
  Destager& destager_;
  Repacker& repacker_;
  Activities& activities_;
  BackgroundTask& task_;
  std::atomic<bool> lost_mirror_ = false;

  // Only Step uses these, so they need no lock.
  uint64_t seen_sequence_ = 0;  // The catalog's important_sequence at the last step.
  Instant last_change_;
  std::optional<DestageFailures> failures_;
  std::map<GroupId, Instant> retry_at_;  // See AwakeGroup::retry_at.

  const Connection on_commit_;
  const Connection on_disk_change_;
  const Connection on_mirror_lost_;
};

}  // namespace archivefs
