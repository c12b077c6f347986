#include "pool/maintenance/destage.h"

#include <deque>
#include <set>

#include "meta/tree/history_reader.h"
#include "pool/disks/destination.h"
#include "pool/disks/shard_placement.h"
#include "pool/maintenance/blob_reader.h"
#include "pool/maintenance/compaction.h"
#include "pool/maintenance/even_out.h"
#include "pool/maintenance/garbage.h"
#include "pool/maintenance/group_shape.h"
#include "pool/maintenance/group_work.h"
#include "pool/txn/recovery_point.h"
#include "pool/txn/snapshots.h"

namespace archivefs {
namespace {

// One call of Destager::Destage.
class DestageJob {
 public:
  DestageJob(DiskArray& array, BlobStore& store, Writer& writer, Repacker& repacker,
             BlobRepairer& repairer, const OpContext& op)
      : array_(array),
        store_(store),
        writer_(writer),
        repacker_(repacker),
        repairer_(repairer),
        op_(op) {}

  DestageJob(const DestageJob&) = delete;

  // A snapshot that stayed pending would keep overwritten data in a log that cannot drain.
  ~DestageJob() {
    if (pending_) static_cast<void>(AbandonRecoveryPoint(array_.meta));
  }

  Status QueueBlobs(DestageScope scope) {
    if (TRY(IsRecoveryPointDue())) scope = DestageScope::kAll;
    if (scope == DestageScope::kAll) {
      // The snapshot comes first, so that every blob that it refers to is among those sealed.
      pending_ = TRY(BeginRecoveryPoint(array_.meta));
      TRY(writer_.SealAll());
    }
    TRY(array_.meta.Commit());
    for (const Blob& blob : TRY(WaitingBlobs(*array_.meta.Lock()))) {
      if (blob.state != BlobState::kSealed) continue;
      queue_.push_back(blob);
      total_ += blob.live;
    }
    TRY(AdvanceRecoveryPointIfDrained());
    needs_backup_ = scope == DestageScope::kAll && array_.meta.Lock()->state().unsaved_since != 0;
    return {};
  }

  bool finished() const { return queue_.empty() && !needs_backup_; }
  const Status& unreadable() const { return unreadable_; }
  uint64_t destaged() const { return destaged_; }

  // Destages the whole queue, waking one group after another as they fill or fail.
  Status RunAnywhere(std::optional<GroupId>& current_group) {
    std::set<Destination> tried;
    const bool needs_collection = array_.space.CatalogNeedsCollection(*array_.meta.Lock());
    if (needs_collection) SeekProof();
    Error last{Code::kNoSpace, "every group is full"};
    std::set<GroupId> failed;  // For another reason than lack of room.
    while (!finished()) {
      const auto choose = [&] {
        return ChooseDestination(array_, NextBatch().length, current_group, tried);
      };
      std::optional<Destination> next = TRY(choose());
      if (!next) {
        TRY(array_.free_space.RefreshWithoutWake());
        next = TRY(choose());
      }
      if (!next && TRY(TryLastResorts(last))) {
        tried.clear();
        continue;
      }
      if (!next) return Explain(HasFullGroup(failed) ? AsLackOfRoom(last) : last);
      const Status worked = [&]() -> Status {
        const GroupLease lease =
            TRY(array_.manager.Wake(next->group, Priority::kForeground, op_, total_ - done_));
        return RunOn(lease, next->level);
      }();
      TRY(op_.CheckCancelled());
      TRY(array_.meta.CheckWritable());  // If the fault is the catalog's, no other group can help.
      if (worked) {
        current_group = next->group;
        continue;
      }
      if (worked.Is(Code::kNoSpace) && SeekProof()) continue;
      // The group may be full only of garbage, for whose release it has no room to take a backup.
      if (worked.Is(Code::kNoSpace) && !queue_.empty() && array_.health.IsCatalogCurrent() &&
          TRY(BackUpElsewhere(array_, next->group, Priority::kForeground, op_))) {
        current_group = next->group;
        continue;
      }
      last = worked.error();
      tried.insert(*next);
      if (worked.Is(Code::kNoSpace)) continue;
      tried.insert({next->group, ReserveLevel::kReserve});
      failed.insert(next->group);
    }
    TRY(unreadable_);
    if (!pending_) return {};
    return Fail(Code::kCorrupt,
                "part of the log cannot be read, so the recovery point stays where it is. Delete "
                "or write again the files that `archivectl status` lists as lost");
  }

  // Destages to one group until the queue is empty, the group fails or fills, or the lease should
  // yield.
  Status RunOn(const GroupLease& lease, ReserveLevel level) {
    GroupWork work(array_, lease, op_);
    bool backup_is_due = false;
    Status ran = work.Run([&](const LockedGroup& group) -> Result<GroupWork::Step> {
      if (queue_.empty()) {
        work.RequireBackup();
        backup_is_due = true;
        return GroupWork::Step::kDone;
      }
      TRY(StoreNext(group, level));
      backup_is_due = true;
      work.RequireBackup();
      TRY(AdvanceRecoveryPointIfDrained());
      return GroupWork::Step::kChanged;
    });
    // If this group could not take the backup, another group must.
    if (backup_is_due) {
      needs_backup_ =
          work.backup_pending() || !CanHoldStripe(array_, *array_.meta.Lock(), lease.group());
    }
    return ran;
  }

 private:
  struct Batch {
    std::vector<BlobId> blobs;
    uint64_t length = 0;
  };

  // Room can be freed only after the catalog has proved to be current. This wakes the groups that
  // the proof needs, once in a job, and returns whether it did so now.
  bool SeekProof() {
    if (array_.health.IsCatalogCurrent() || std::exchange(sought_proof_, true)) return false;
    // Without the proof, the job goes on in the room that is free already.
    static_cast<void>(array_.manager.ProveCatalogCurrent(op_));
    return true;
  }

  // For when no destination is left. A group that could have taken data and has not failed is full.
  bool HasFullGroup(const std::set<GroupId>& failed) const {
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    return std::ranges::any_of(catalog->disks.PresentGroups(), [&](const DiskGroup& group) {
      return !failed.contains(group.id) && CanHoldStripe(array_, *catalog, group.id);
    });
  }

  // A group that lacks disks is tried last, but deleting files elsewhere is a cure too.
  static Error AsLackOfRoom(const Error& error) {
    if (error.code != Code::kUnavailable) return error;
    return {Code::kNoSpace, error.message + ", and the other groups are full"};
  }

  // `last` is the error of the last group that was tried.
  Failure Explain(const Error& last) const {
    Failure failure = Fail("no group can be written", last);
    if (last.code != Code::kNoSpace) return failure;
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    for (const Disk& disk : catalog->disks.all()) {
      if (disk.role != DiskRole::kMember || disk.takes_shards()) continue;
      failure.value().message += fmt::format(
          ". Disk {} is out of use, and its room may be needed; bring it back or replace it",
          disk.name);
      break;
    }
    if (catalog->blobs.held_bytes() > 0) {
      failure.value().message +=
          ". Files that were flushed and then deleted keep their space until the newer files are "
          "safe; free space on the data disks, or move some of the newest files out";
    }
    if (const std::string held = DescribeSpaceInSnapshots(*catalog); !held.empty()) {
      failure.value().message += ". " + held + "; `archivectl snapshot delete` frees that";
    }
    return failure;
  }

  // For when no group can take the next blob. Returns whether the groups are worth another try.
  Result<bool> TryLastResorts(const Error& last) {
    const bool lacks_disks = last.code == Code::kUnavailable;
    if (lacks_disks && tolerated_at_ != done_ && array_.health.TolerateSlowDisks()) {
      tolerated_at_ = done_;
      return true;
    }
    if (queue_.empty() || std::exchange(evened_out_at_, done_) == done_) return false;
    SeekProof();
    if (!array_.health.IsCatalogCurrent()) return false;
    const uint64_t wanted = total_ - std::min(done_, total_) + array_.space.blob_size();
    const std::vector<DiskGroup> groups = array_.meta.Lock()->disks.PresentGroups();
    bool any = false;
    for (const DiskGroup& group : groups) {
      any = EvenOut(array_, repacker_, repairer_, group.id, wanted, op_,
                    [&](uint64_t) { writer_.NoteProgress(); })
                .value_or(false) ||
            any;
      TRY(op_.CheckCancelled());
    }
    return any;
  }

  // A long copy to a group that is awake never fills the log, and so would never seal it.
  Result<bool> IsRecoveryPointDue() const {
    const CacheUsage cache = store_.usage();
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    const BlobId first{catalog->snapshots.recovery_point().next_blob};
    return TRY(catalog->blobs.BytesFrom(first)) > (cache.capacity - cache.pinned) / 2;
  }

  Status AdvanceRecoveryPointIfDrained() {
    if (!pending_ || !queue_.empty()) return {};
    // Bytes that could not be read are still in the log. The old recovery point must then stay,
    // since it may have the only whole version of their files. Bytes that only named snapshots keep
    // do not count, because a lock may keep those for years.
    const uint64_t point = array_.meta.Lock()->snapshots.recovery_point().epoch;
    for (const Blob& blob : TRY(array_.meta.Lock()->blobs.Logged())) {
      if (Raw(blob.id) >= pending_->next_blob) break;
      if (TRY(array_.meta.Lock()->history().HasNewExtentIn(blob.id, point, pending_->epoch)))
        return {};
    }
    TRY(CompleteRecoveryPoint(array_.meta, *pending_));
    pending_.reset();
    writer_.NoteProgress();
    return {};
  }

  // Blobs that have to be rewritten anyway, having dead bytes, are packed together.
  Batch NextBatch() const {
    Batch batch;
    for (const Blob& blob : queue_) {
      const bool intact = blob.live == blob.length;
      if (!batch.blobs.empty() && (intact || batch.length + blob.live > array_.space.blob_size())) {
        break;
      }
      batch.blobs.push_back(blob.id);
      batch.length += blob.live;
      if (intact || one_by_one_) break;
    }
    return batch;
  }

  Status StoreNext(const LockedGroup& group, ReserveLevel level) {
    op_.ReportProgress("destaging", done_, total_);
    const Batch batch = NextBatch();
    TRY(MakeRoom(group, batch.length));
    const Result<uint64_t> stored = repacker_.Repack(group, batch.blobs, level, op_);
    if (stored.Is(Code::kCorrupt) && array_.meta.CheckWritable()) {
      // A blob in the log cannot be read, so the cache disk may be failing. Go on with one blob at
      // a time and skip the bad one, so that the others still reach the data disks.
      one_by_one_ = true;
      if (batch.blobs.size() > 1) return {};
      unreadable_ = Fail("the log", stored.error());
      queue_.pop_front();
      return {};
    }
    destaged_ += TRY(stored);
    for (const BlobId id : batch.blobs) {
      // If the blob is still in the log, only lost bytes remain in it. Abandon stops it from taking
      // up room that writers wait for.
      const std::optional<Blob> rest = TRY(array_.meta.Lock()->blobs.Find(id));
      if (rest && !rest->cold()) store_.Abandon(id);
      queue_.pop_front();
    }
    done_ += batch.length;
    writer_.NoteProgress();
    return {};
  }

  // Collects garbage until a blob of `length` bytes gets as wide a stripe as it would with no
  // garbage in the group. If the blob does not fit at all, this compacts too.
  Status MakeRoom(const LockedGroup& group, uint64_t length) {
    while (true) {
      const auto [now, after_collecting] = StripeWidths(group.lease(), length);
      if (now > 0 && now >= after_collecting) return {};
      if (!array_.health.IsCatalogCurrent()) {
        if (sought_proof_) return {};
        return Fail(Code::kNoSpace, "group {} is short of room", Raw(group.id()));
      }
      const uint64_t garbage = CollectableBytes(*array_.meta.Lock(), group.id());
      const bool has_excess = array_.space.HasExcessBackups(*array_.meta.Lock(), group.id());
      Status collected;
      if (garbage > 0 || has_excess) collected = BackUpAndCollect(array_, group, op_);
      if (!collected.Is(Code::kNoSpace)) TRY(collected);
      if (CollectableBytes(*array_.meta.Lock(), group.id()) < garbage) continue;
      if (StripeWidths(group.lease(), length).first > 0) return {};
      if (garbage > 0) TRY(collected);
      const Result<uint64_t> rewritten =
          CompactOnce(array_, repacker_, group, Effort::kForRoom, op_);
      if (!rewritten || *rewritten == 0) return op_.CheckCancelled();
      writer_.NoteProgress();
    }
  }

  // Returns how many data shards a blob would get now, and how many after the garbage is collected.
  // Zero means that it does not fit.
  std::pair<uint32_t, uint32_t> StripeWidths(const GroupLease& lease, uint64_t length) const {
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    const auto config = array_.config.Get();
    const auto width = [&](const std::vector<DiskRoom>& rooms) {
      return ChooseStripe(*config, rooms, length, kShardOverhead).value_or(Stripe{}).data;
    };
    const auto is_leased = [&](const Disk& disk) { return lease.Has(disk.id); };
    return {width(WritableRooms(array_.space, *catalog, lease, ReserveLevel::kNone)),
            width(array_.space.FutureRooms(*catalog, lease.group(), is_leased))};
  }

  DiskArray& array_;
  BlobStore& store_;
  Writer& writer_;
  Repacker& repacker_;
  BlobRepairer& repairer_;
  const OpContext& op_;
  std::deque<Blob> queue_;
  std::optional<Snapshot> pending_;  // Becomes the recovery point when the queue is empty.
  bool needs_backup_ = false;
  bool one_by_one_ = false;
  bool sought_proof_ = false;
  // The value of done_ when each last resort was tried. Neither is repeated without progress.
  std::optional<uint64_t> tolerated_at_;
  std::optional<uint64_t> evened_out_at_;
  Status unreadable_;
  uint64_t total_ = 0;
  uint64_t done_ = 0;
  uint64_t destaged_ = 0;
};

}  // namespace

Result<std::vector<Blob>> WaitingBlobs(const Catalog& catalog) {
  std::vector<Blob> blobs = TRY(catalog.blobs.Logged());
  std::set<BlobId> damaged;
  for (const Loss& loss : TRY(catalog.blobs.Losses())) damaged.insert(loss.blob);
  std::set<BlobId> unreadable_blobs;
  for (const Blob& blob : blobs) {
    if (blob.state != BlobState::kSealed || !damaged.contains(blob.id)) continue;
    if (!TRY(HasSoundLiveBytes(catalog, blob))) unreadable_blobs.insert(blob.id);
  }
  std::erase_if(blobs, [&](const Blob& blob) { return unreadable_blobs.contains(blob.id); });
  return blobs;
}

Result<uint64_t> Destager::Destage(DestageScope scope, const OpContext& op,
                                   std::optional<GroupId> only) {
  const FairMutex::Guard guard = TRY(mutex_.Lock(op.stop));
  DestageJob job(array_, store_, writer_, repacker_, repairer_, op);
  if (only) {
    const std::optional<GroupLease> lease = array_.manager.LeaseIfAwake(*only, false);
    if (!lease || !lease->complete())
      return Fail(Code::kGroupAsleep, "group {} is not awake", Raw(*only));
    TRY(job.QueueBlobs(scope));
    TRY(job.RunOn(*lease, ReserveLevel::kNone));
    TRY(job.unreadable());
    current_group_ = only;
  } else {
    TRY(job.QueueBlobs(scope));
    const Status ran = job.RunAnywhere(current_group_);
    if (!ran && !ran.Is(Code::kCancelled)) writer_.NoteStall(ran.error());
    TRY(ran);
  }
  if (job.finished()) writer_.NoteProgress();
  return job.destaged();
}

Result<uint64_t> Destager::Flush(const OpContext& op) {
  // Logged bytes that could not be read before are tried again, as the fault may have passed.
  std::set<BlobId> retried;
  const std::vector<Loss> losses = TRY(array_.meta.Lock()->blobs.Losses());
  for (const Loss& loss : losses) {
    const std::optional<Blob> blob = TRY(array_.meta.Lock()->blobs.Find(loss.blob));
    if (!blob || blob->cold() || !retried.insert(loss.blob).second) continue;
    if (blob->state == BlobState::kOpen) TRY(writer_.SealAll());
    static_cast<void>(VerifyLoggedBlob(array_.meta, store_, loss.blob));
  }
  const uint64_t bytes = TRY(Destage(DestageScope::kAll, op));
  // A flush ends the tree that was being copied in, so the next tree may go to another group.
  ForgetCurrentGroup(TRY(Pause(op.stop)));
  return bytes;
}

}  // namespace archivefs
