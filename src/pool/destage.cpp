#include "pool/destage.h"

#include <algorithm>
#include <deque>

#include "pool/blob_source.h"
#include "pool/compact.h"
#include "pool/destination.h"
#include "pool/garbage.h"
#include "pool/placing.h"
#include "pool/repack.h"

namespace archivefs {
namespace {

// Backups and garbage wait for no longer than this much destaging.
constexpr uint64_t kBlobsBetweenBackups = 256;

class Destager {
 public:
  Destager(Pool& pool, const Task& task) : pool_(pool), task_(task) {}

  Status Gather(DestageScope scope) {
    if (scope == DestageScope::kAll) TRY(pool_.writer().SealAll());
    TRY(pool_.ledger().Commit());
    const Ledger::Access catalog = pool_.ledger().Read();
    for (const Blob& blob : TRY(WaitingBlobs(*catalog))) {
      if (blob.state != BlobState::kSealed) continue;
      queue_.push_back(blob);
      total_ += blob.live;
    }
    needs_backup_ = scope == DestageScope::kAll && catalog->state().unsaved_since != 0;
    return {};
  }

  bool finished() const { return queue_.empty() && !needs_backup_; }
  const Status& unreadable() const { return unreadable_; }
  uint64_t destaged() const { return destaged_; }

  Status RunAnywhere(DrainState& state) {
    std::set<Destination> tried;
    Error last{Code::kNoSpace, "every group is full"};
    while (!finished()) {
      const auto choose = [&] {
        return ChooseDestination(pool_, NextBatch().length, state.group, tried);
      };
      std::optional<Destination> next = TRY(choose());
      if (!next) {
        TRY(pool_.shelf().LookForRoom());
        next = TRY(choose());
      }
      if (!next) return Fail("no group can be written", last);
      const Status worked = [&]() -> Status {
        const Visit visit =
            TRY(pool_.shelf().Wake(next->group, Priority::kForeground, task_, total_ - done_));
        return RunOn(visit, next->dip);
      }();
      TRY(task_.Proceed());
      TRY(pool_.ledger().Write());  // If the fault is the catalog's, no other group can help.
      if (worked) {
        state.group = next->group;
        continue;
      }
      last = worked.error();
      tried.insert(*next);
      if (!worked.Is(Code::kNoSpace)) tried.insert({next->group, Space::Dip::kReserve});
    }
    return unreadable_;
  }

  // Until the queue is empty, the group fails or fills, or others need their turn.
  Status RunOn(const Visit& visit, Space::Dip dip) {
    const Gate::Pass pass = TRY(pool_.shelf().gate(visit.group()).Enter(task_.stop));
    TRY(pool_.shelf().Measure(visit));
    Status stored;
    uint64_t count = 0;
    while (!queue_.empty() && (count == 0 || !visit.ShouldYield()) &&
           count < kBlobsBetweenBackups) {
      stored = StoreNext(visit, dip);
      if (!stored) break;
      ++count;
    }
    if (!stored && count == 0) return stored;
    needs_backup_ = true;
    TRY(Settle(pool_, visit, task_));
    needs_backup_ = false;
    return stored;
  }

 private:
  struct Batch {
    std::vector<BlobId> blobs;
    uint64_t length = 0;
  };

  // Blobs that have to be rewritten anyway, having dead bytes, are packed together.
  Batch NextBatch() const {
    Batch batch;
    for (const Blob& blob : queue_) {
      const bool intact = blob.live == blob.length;
      if (!batch.blobs.empty() &&
          (intact || batch.length + blob.live > pool_.space().blob_size())) {
        break;
      }
      batch.blobs.push_back(blob.id);
      batch.length += blob.live;
      if (intact || one_by_one_) break;
    }
    return batch;
  }

  Status StoreNext(const Visit& visit, Space::Dip dip) {
    task_.Report("destaging", done_, total_);
    const Batch batch = NextBatch();
    TRY(MakeRoom(visit, batch.length));
    const Result<uint64_t> stored = Repack(pool_, visit, batch.blobs, dip, task_);
    if (stored.Is(Code::kCorrupt) && pool_.ledger().Write()) {
      // One blob that cannot be read must not keep the others on what may be a dying disk.
      one_by_one_ = true;
      if (batch.blobs.size() > 1) return {};
      unreadable_ = Fail("the log", stored.error());
      queue_.pop_front();
      return {};
    }
    destaged_ += TRY(stored);
    for (const BlobId id : batch.blobs) {
      // What is left of it is lost, and must not hold up writers.
      const std::optional<Blob> rest = TRY(pool_.ledger().Read()->blobs.Find(id));
      if (rest && !rest->cold()) pool_.store().Abandon(id);
      queue_.pop_front();
    }
    done_ += batch.length;
    pool_.writer().NoteProgress();
    return {};
  }

  // Frees space until the blob gets the stripe that it would get without the group's garbage.
  Status MakeRoom(const Visit& visit, uint64_t length) {
    while (true) {
      const auto [now, after_collecting] = Widths(visit, length);
      if (now > 0 && now >= after_collecting) return {};
      const uint64_t garbage = CollectableBytes(*pool_.ledger().Read(), visit.group());
      if (garbage > 0) TRY(Settle(pool_, visit, task_));
      if (CollectableBytes(*pool_.ledger().Read(), visit.group()) < garbage) continue;
      if (now > 0) return {};
      const Result<uint64_t> rewritten = CompactOnce(pool_, visit, Effort::kForRoom, task_);
      if (!rewritten || *rewritten == 0) return task_.Proceed();
      pool_.writer().NoteProgress();
    }
  }

  std::pair<uint32_t, uint32_t> Widths(const Visit& visit, uint64_t length) const {
    const Ledger::Access catalog = pool_.ledger().Read();
    const auto config = pool_.config();
    const auto width = [&](const std::vector<DiskRoom>& rooms) {
      return ChooseStripe(*config, rooms, length, kShardOverhead).value_or(Stripe{}).data;
    };
    const auto future = [&](const Disk& disk) -> std::optional<uint64_t> {
      if (!disk.takes_shards() || !visit.Has(disk.id)) return {};
      return pool_.space().FutureRoom(*catalog, disk);
    };
    return {width(WritableRooms(pool_, *catalog, visit, Space::Dip::kNone)),
            width(RoomsIn(pool_, *catalog, visit.group(), future))};
  }

  Pool& pool_;
  const Task& task_;
  std::deque<Blob> queue_;
  bool needs_backup_ = false;
  bool one_by_one_ = false;
  Status unreadable_;
  uint64_t total_ = 0;
  uint64_t done_ = 0;
  uint64_t destaged_ = 0;
};

}  // namespace

Result<std::vector<Blob>> WaitingBlobs(Catalog& catalog) {
  std::vector<Blob> blobs = TRY(catalog.blobs.Logged());
  std::set<BlobId> damaged;
  for (const Loss& loss : TRY(catalog.blobs.Losses())) damaged.insert(loss.blob);
  std::set<BlobId> hopeless;
  for (const Blob& blob : blobs) {
    if (blob.state != BlobState::kSealed || !damaged.contains(blob.id)) continue;
    if (TRY(SoundLiveRanges(catalog, blob.id)).empty()) hopeless.insert(blob.id);
  }
  std::erase_if(blobs, [&](const Blob& blob) { return hopeless.contains(blob.id); });
  return blobs;
}

Result<uint64_t> Destage(Pool& pool, DestageScope scope, const Task& task,
                         std::optional<GroupId> only) {
  DrainState& state = pool.keeper().drain();
  const Gate::Pass pass = TRY(state.gate.Enter(task.stop));
  Destager destager(pool, task);
  if (only) {
    const std::optional<Visit> visit = pool.shelf().VisitIfAwake(*only, false);
    if (!visit || !visit->whole())
      return Fail(Code::kGroupAsleep, "group {} is not awake", Raw(*only));
    TRY(destager.Gather(scope));
    TRY(destager.RunOn(*visit, Space::Dip::kNone));
    TRY(destager.unreadable());
    state.group = only;
  } else {
    TRY(destager.Gather(scope));
    const Status ran = destager.RunAnywhere(state);
    if (!ran && !ran.Is(Code::kCancelled)) pool.writer().NoteStall(ran.error());
    TRY(ran);
  }
  if (destager.finished()) pool.writer().NoteProgress();
  return destager.destaged();
}

}  // namespace archivefs
