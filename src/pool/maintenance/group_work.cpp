#include "pool/maintenance/group_work.h"

#include <set>

#include "pool/disks/destination.h"
#include "pool/maintenance/backup.h"
#include "pool/maintenance/garbage.h"
#include "pool/maintenance/group_shape.h"

namespace archivefs {
namespace {
// Bounds how much work would have to be redone if the cache were lost, and how much garbage waits
// for a backup.
constexpr uint64_t kChangesBetweenBackups = 256;

Status BackUpMakingRoom(DiskArray& array, const LockedGroup& group, const OpContext& op) {
  Status backed_up = BackUp(array, group, op);
  if (!backed_up.Is(Code::kNoSpace)) return backed_up;
  const uint64_t garbage = CollectableBytes(*array.meta.Lock(), group.id());
  TRY(CollectGarbageByLatestBackup(array, group, op));
  if (CollectableBytes(*array.meta.Lock(), group.id()) >= garbage) return backed_up;
  TRY(array.free_space.Refresh(group.lease()));
  return BackUp(array, group, op);
}

// A disk that cannot take its reserve files now gets them after a later backup.
void RefillDiskReserves(DiskArray& array, const LockedGroup& group) {
  const uint64_t bytes = array.space.ReserveFileBytes(*array.meta.Lock(), group.id());
  for (const auto& [id, store] : group.lease().stores()) {
    const bool takes_shards = array.meta.Lock()->disks[id].takes_shards();
    if (takes_shards) static_cast<void>(store.reserve().Resize(bytes));
  }
}

bool DoAllDisksAnswer(const GroupLease& lease) {
  bool all = true;
  for (const auto& [id, store] : lease.stores()) {
    store.UncacheLabel();
    all = store.ReadLabel() && all;
  }
  return all;
}

}  // namespace

Status BackUpAndCollect(DiskArray& array, const LockedGroup& group, const OpContext& op) {
  if (!CanHoldStripe(array, *array.meta.Lock(), group.id())) {
    TRY(CollectGarbageByLatestBackup(array, group, op));
    return array.meta.Commit();
  }
  // The garbage that an earlier backup has released goes first, as this backup may need the room.
  TRY(CollectGarbage(array, group, op));
  TRY(array.free_space.Refresh(group.lease()));
  Status backed_up = BackUpMakingRoom(array, group, op);
  if (!backed_up.Is(Code::kNoSpace)) {
    TRY(backed_up);
    TRY(CollectGarbage(array, group, op));
  }
  RefillDiskReserves(array, group);
  TRY(array.free_space.Refresh(group.lease()));
  TRY(array.meta.Commit());
  return backed_up;
}

Status WakeAndBackUp(DiskArray& array, GroupId group, Priority priority, const OpContext& op) {
  const GroupLease lease = TRY(array.manager.Wake(group, priority, op));
  const LockedGroup locked = TRY(array.locks.Lock(lease, op));
  return BackUpAndCollect(array, locked, op);
}

Result<bool> BackUpElsewhere(DiskArray& array, GroupId full, Priority priority,
                             const OpContext& op) {
  if (!TRY(GarbageAwaitsBackup(*array.meta.Lock(), full))) return false;
  std::set<Destination> tried;
  for (GroupId failed = full;;) {
    tried.insert({failed, ReserveLevel::kNone});
    tried.insert({failed, ReserveLevel::kReserve});
    const std::optional<Destination> next = TRY(ChooseDestination(array, 0, std::nullopt, tried));
    if (!next) return false;
    if (WakeAndBackUp(array, next->group, priority, op)) return true;
    TRY(op.CheckCancelled());
    TRY(array.meta.CheckWritable());
    failed = next->group;
  }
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
    if (std::exchange(check_disks_, false)) {
      if (!DoAllDisksAnswer(*own_lease_)) {
        own_lease_.reset();
        own_lease_ = TRY(array_.manager.Wake(group_, Priority::kBackground, op_));
      }
      array_.mounts.Record(own_lease_->stores());
    }
    // Other programs may have taken space or given it back while the group was not leased.
    TRY(array_.free_space.Refresh(*own_lease_));
  }
  Result<LockedGroup> locked = array_.locks.Lock(*own_lease_, op_);
  if (!locked && own_lease_->is_outdated()) return Acquire();
  locked_ = TRY(std::move(locked));
  return {};
}

Status GroupWork::BackUp() {
  TRY(BackUpAndCollect(array_, *locked_, op_));
  backup_pending_ = false;
  return {};
}

}  // namespace archivefs
