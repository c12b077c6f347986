#pragma once

#include <map>

#include "base/fair_mutex.h"
#include "base/mutex.h"
#include "pool/disks/group_lease.h"
#include "pool/runtime/op_context.h"

namespace archivefs {

// A leased group whose lock is held. Every function that changes a group's shards or backups takes
// a LockedGroup, so only one such change runs in a group at a time. Reads need only the lease.
class LockedGroup {
 public:
  GroupId id() const { return lease_->group(); }
  const GroupLease& lease() const { return *lease_; }

 private:
  friend class GroupLocks;
  LockedGroup(const GroupLease& lease, FairMutex::Guard guard)
      : lease_(&lease), guard_(std::move(guard)) {}

  const GroupLease* lease_;
  FairMutex::Guard guard_;
};

// One lock for each group. Thread-safe.
class GroupLocks {
 public:
  // The lease must outlive the result. Fails with kUnavailable if the lease is outdated.
  Result<LockedGroup> Lock(const GroupLease& lease, const OpContext& op) {
    FairMutex::Guard guard = TRY(LockWithoutLease(lease.group(), op));
    if (lease.is_outdated()) {
      return Fail(Code::kUnavailable, "a disk of group {} has just been replaced; try again",
                  Raw(lease.group()));
    }
    return LockedGroup(lease, std::move(guard));
  }

  // For a change to the catalog that must not overlap with writes to the group. Wakes nothing.
  Result<FairMutex::Guard> LockWithoutLease(GroupId group, const OpContext& op) {
    return MutexOf(group).Lock(op.stop);
  }

 private:
  FairMutex& MutexOf(GroupId group) {
    const MutexLock lock(mutex_);
    return by_group_[group];
  }

  Mutex mutex_;
  std::map<GroupId, FairMutex> by_group_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
