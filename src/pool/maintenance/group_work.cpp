#include "pool/maintenance/group_work.h"

#include "pool/maintenance/backup.h"
#include "pool/maintenance/garbage.h"

namespace archivefs {
namespace {
// Bounds how much work would have to be redone if the cache were lost, and how much garbage waits
// for a backup.
constexpr uint64_t kChangesBetweenBackups = 256;
}  // namespace

Status BackUpAndCollect(DiskArray& array, const LockedGroup& group, const OpContext& op) {
  // The garbage that an earlier backup has released goes first, as this backup may need the room.
  TRY(CollectGarbage(array, group, op));
  TRY(array.free_space.Refresh(group.lease()));
  TRY(BackUp(array, group, op));
  TRY(CollectGarbage(array, group, op));
  TRY(array.free_space.Refresh(group.lease()));
  return array.meta.Commit();
}

Status WakeAndBackUp(DiskArray& array, GroupId group, Priority priority, const OpContext& op) {
  const GroupLease lease = TRY(array.manager.Wake(group, priority, op));
  const LockedGroup locked = TRY(array.locks.Lock(lease, op));
  return BackUpAndCollect(array, locked, op);
}

Status GroupWork::Run(const std::function<Result<Step>(const LockedGroup&)>& step) {
  for (uint64_t changes = 0;;) {
    TRY(Acquire());
    const Result<Step> outcome = step(*locked_);
    const bool changed = outcome && *outcome == Step::kChanged;
    backup_pending_ = backup_pending_ || changed;

    const bool must_yield = callers_lease_ != nullptr && callers_lease_->ShouldYield();
    if (!outcome || *outcome == Step::kDone || must_yield) {
      const Status backed_up = backup_pending_ ? BackUp() : Status();
      locked_.reset();
      own_lease_.reset();
      TRY(backed_up);
      return outcome ? Status() : Fail(outcome.error());
    }
    if (changed && ++changes % kChangesBetweenBackups == 0) TRY(BackUp());
  }
}

Status GroupWork::Acquire() {
  if (callers_lease_ != nullptr) {
    if (locked_) return {};
    locked_ = TRY(array_.locks.Lock(*callers_lease_, op_));
    return array_.free_space.Refresh(*callers_lease_);
  }

  locked_.reset();
  TRY(op_.CheckCancelled());
  if (!own_lease_ || std::exchange(lease_is_stale_, false) || own_lease_->ShouldYield()) {
    own_lease_.reset();
    own_lease_ = TRY(array_.manager.Wake(group_, Priority::kBackground, op_));
    // Other programs may have taken space or given it back while the group was not leased.
    TRY(array_.free_space.Refresh(*own_lease_));
  }
  locked_ = TRY(array_.locks.Lock(*own_lease_, op_));
  return {};
}

Status GroupWork::BackUp() {
  TRY(BackUpAndCollect(array_, *locked_, op_));
  backup_pending_ = false;
  return {};
}

}  // namespace archivefs
