// The loop that all maintenance of a group runs in, and the backup with which it ends.
#pragma once

#include <functional>
#include <optional>

#include "pool/disks/disk_array.h"

namespace archivefs {

// Backs the catalog up to a group, deletes the garbage that the backup has released, and measures
// the free space. Space that was freed in the catalog reaches the disks only through this.
//
// If the backup does not fit, this deletes the garbage that a backup on another group has released,
// and tries again. It fails with kNoSpace if the backup still does not fit.
// A group that is too small for a stripe gets no backup, and likewise goes by those on other
// groups.
Status BackUpAndCollect(DiskArray& array, const LockedGroup& group, const OpContext& op);

// Wakes and locks a group just for BackUpAndCollect.
Status WakeAndBackUp(DiskArray& array, GroupId group, Priority priority, const OpContext& op);

// Backs the catalog up to another group, if GarbageAwaitsBackup holds for the group `full`.
// Returns whether it did, in which case BackUpAndCollect can now free space in `full`. It wakes
// that other group, so the caller must hold no lease.
Result<bool> BackUpElsewhere(DiskArray& array, GroupId full, Priority priority,
                             const OpContext& op);

// Runs `attempt`. If that fails with kNoSpace, runs BackUpAndCollect and then `attempt` once more,
// because earlier steps may have left garbage whose space is enough.
template <typename Attempt>
auto RetryAfterCollecting(DiskArray& array, const LockedGroup& group, const OpContext& op,
                          const Attempt& attempt) {
  auto result = attempt();
  if (!result.Is(Code::kNoSpace)) return result;
  const Status collected = BackUpAndCollect(array, group, op);
  if (collected || collected.Is(Code::kNoSpace)) result = attempt();
  return result;
}

// Runs long work on one group as a series of steps, each with the group awake and locked. If the
// steps change anything, it calls BackUpAndCollect at intervals and at the end, even if a step
// fails.
class GroupWork {
 public:
  enum class Step { kChanged, kUnchanged, kDone };

  // Work in the background. Between steps it lets others lock the group, and gives up its lease and
  // queues for another whenever the lease should yield.
  GroupWork(DiskArray& array, GroupId group, const OpContext& op)
      : array_(array), group_(group), op_(op) {}

  // Work under the caller's lease. It keeps the group locked throughout, and ends early when the
  // lease should yield.
  GroupWork(DiskArray& array, const GroupLease& lease, const OpContext& op)
      : array_(array), group_(lease.group()), op_(op), callers_lease_(&lease) {}

  // Calls `step` until it returns kDone or an error.
  Status Run(const std::function<Result<Step>(const LockedGroup&)>& step);

  // Asks for the final BackUpAndCollect even if no step returns kChanged.
  void RequireBackup() { backup_pending_ = true; }
  bool backup_pending() const { return backup_pending_; }

  // Makes the next step of background work use a new lease, which checks the disks' labels again.
  void RequireNewLease() { lease_is_stale_ = true; }

  // Makes background work begin by reading the labels from the disks and not from the page cache.
  // A disk that fails that is recorded as such, and is not in the lease of the first step.
  void RequireDiskCheck() { check_disks_ = true; }

 private:
  Status Acquire();
  Status BackUp();

  DiskArray& array_;
  const GroupId group_;
  const OpContext& op_;
  const GroupLease* const callers_lease_ = nullptr;
  std::optional<GroupLease> own_lease_;
  std::optional<LockedGroup> locked_;
  bool check_disks_ = false;
  bool lease_is_stale_ = false;
  bool backup_pending_ = false;
};

}  // namespace archivefs
