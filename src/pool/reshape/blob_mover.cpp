#include "pool/reshape/blob_mover.h"

#include <algorithm>
#include <deque>
#include <set>

#include "cache/blob_file.h"
#include "pool/disks/destination.h"
#include "pool/maintenance/blob_reader.h"
#include "pool/maintenance/compaction.h"
#include "pool/maintenance/garbage.h"
#include "pool/maintenance/group_work.h"
#include "pool/maintenance/problem_list.h"

namespace archivefs {
namespace {

constexpr size_t kMovePage = 1024;
constexpr size_t kMaxBlobsInBatch = 4096;  // Well below the number of files that the cache keeps.
constexpr size_t kMaxMoveProblems = 10;

// One call of BlobMover::Move.
class MoveJob {
 public:
  MoveJob(DiskArray& array, BlobStore& store, PinSet& pins, Repacker& repacker,
          const MoveRequest& request, const OpContext& op, MoveReport& report)
      : array_(array),
        store_(store),
        pins_(pins),
        repacker_(repacker),
        request_(request),
        op_(op),
        report_(report) {}

  Status Run() {
    TRY(MeasureTotal());
    // Each round moves or gives up some blob, or finds that the cache cannot be trusted with it.
    while (done_ < request_.enough) {
      const std::vector<Blob> batch = TRY(NextBatch());
      if (batch.empty()) break;
      StagingArea staged(array_, store_, pins_, batch);
      std::deque<Blob> queue = TRY(Stage(batch, staged));
      if (!TRY(StoreAnywhere(staged, queue))) break;
    }
    return {};
  }

 private:
  Status MeasureTotal() {
    for (BlobId after{}; total_ < request_.enough;) {
      TRY(op_.CheckCancelled());
      const std::vector<Blob> page = TRY(NextToMove(array_.meta, request_, after));
      if (page.empty()) return {};
      for (const Blob& blob : page) total_ += blob.length;
      after = page.back().id;
    }
    total_ = request_.enough;
    return {};
  }

  // The batch has at least one blob, if any is left, however little room the cache has.
  Result<std::vector<Blob>> NextBatch() {
    const uint64_t limit = StagingArea::BatchSize(store_.usage());
    std::vector<Blob> batch;
    uint64_t space = 0;
    uint64_t length = 0;
    for (BlobId after = finished_up_to_;;) {
      const std::vector<Blob> page = TRY(NextToMove(array_.meta, request_, after));
      if (page.empty()) return batch;
      for (const Blob& blob : page) {
        after = blob.id;
        if (given_up_.contains(blob.id) || !TRY(HasSoundLiveBytes(*array_.meta.Lock(), blob))) {
          continue;
        }
        if (batch.empty()) finished_up_to_ = BlobId{Raw(blob.id) - 1};
        space += BlobFootprint(blob.length);
        const bool is_full =
            space > limit || batch.size() == kMaxBlobsInBatch || done_ + length >= request_.enough;
        if (is_full && !batch.empty()) return batch;
        batch.push_back(blob);
        length += blob.length;
      }
    }
  }

  // Returns the blobs that are staged. It wakes the source only if some are not in the cache.
  Result<std::deque<Blob>> Stage(const std::vector<Blob>& batch, StagingArea& staged) {
    std::deque<Blob> ready;
    std::deque<Blob> unread;
    for (const Blob& blob : batch) {
      const bool is_cached = !dropped_by_cache_.contains(blob.id) && TRY(staged.AddIfCached(blob));
      (is_cached ? ready : unread).push_back(blob);
    }
    if (unread.empty()) return ready;
    const auto step = [&](const LockedGroup& source) -> Result<GroupWork::Step> {
      if (unread.empty()) return GroupWork::Step::kDone;
      ReportProgress();
      const Blob blob = unread.front();
      unread.pop_front();
      const Result<bool> added =
          staged.Add(source.lease(), blob, dropped_by_cache_.contains(blob.id), op_);
      TRY(op_.CheckCancelled());
      if (!added) {
        GiveUp(blob.id, added.error());
      } else if (*added) {
        ready.push_back(blob);
      } else {
        return GroupWork::Step::kDone;
      }
      return GroupWork::Step::kUnchanged;
    };
    TRY(GroupWork(array_, request_.source, op_).Run(step));
    // Blob ids follow the order of writing, which is also the likely order of reading.
    std::ranges::sort(ready, {}, &Blob::id);
    return ready;
  }

  // Goes from group to group as they fill or fail. Returns false if none can take the rest.
  Result<bool> StoreAnywhere(const StagingArea& staged, std::deque<Blob>& queue) {
    std::set<Destination> tried = {{request_.source, ReserveLevel::kNone},
                                   {request_.source, ReserveLevel::kReserve}};
    Error last{Code::kNoSpace, "they are full; delete files, or add disks"};
    while (!queue.empty()) {
      const std::optional<Destination> next =
          TRY(ChooseDestination(array_, queue.front().live, destination_, tried));
      if (!next) {
        Note(Fail("no other group can take the data", last).value());
        return false;
      }
      destination_ = next->group;
      const auto step = [&](const LockedGroup& group) -> Result<GroupWork::Step> {
        if (queue.empty()) return GroupWork::Step::kDone;
        ReportProgress();
        TRY(StoreNext(group, next->level, staged, queue));
        return GroupWork::Step::kChanged;
      };
      const Status stored = GroupWork(array_, next->group, op_).Run(step);
      TRY(op_.CheckCancelled());
      TRY(array_.meta.CheckWritable());
      if (stored) continue;
      last = stored.error();
      tried.insert(*next);
      if (!stored.Is(Code::kNoSpace)) tried.insert({next->group, ReserveLevel::kReserve});
    }
    return true;
  }

  // Makes one blob of as many from the front of `queue` as fit, and takes them off it.
  Status StoreNext(const LockedGroup& group, ReserveLevel level, const StagingArea& staged,
                   std::deque<Blob>& queue) {
    std::vector<BlobId> sources;
    uint64_t live = 0;
    uint64_t length = 0;
    for (const Blob& blob : queue) {
      if (!sources.empty() && live + blob.live > array_.space.blob_size()) break;
      sources.push_back(blob.id);
      live += blob.live;
      length += blob.length;
    }
    const Result<uint64_t> stored = RepackMakingRoom(group, level, staged, sources);
    if (!stored.Is(Code::kCacheMiss)) {
      report_.moved_bytes += TRY(stored);
      done_ += length;
    }
    for (const BlobId id : sources) {
      queue.pop_front();
      // Bytes of a source that is still there were lost, and are not worth another try.
      if (stored) {
        if (TRY(array_.meta.Lock()->blobs.Find(id))) given_up_.insert(id);
      } else if (!dropped_by_cache_.insert(id).second) {
        GiveUp(id, stored.error());
      }
    }
    return {};
  }

  Result<uint64_t> RepackMakingRoom(const LockedGroup& group, ReserveLevel level,
                                    const StagingArea& staged, std::span<const BlobId> sources) {
    const auto repack = [&]() -> Result<uint64_t> {
      const FairMutex::Guard source = TRY(array_.locks.LockWithoutLease(request_.source, op_));
      return repacker_.RepackStaged(group, staged, sources, level, op_);
    };
    // Garbage that stayed could make the stripe narrower than it need be.
    const bool can_delete = array_.health.IsCatalogCurrent();
    if (can_delete && collected_.insert(group.id()).second &&
        CollectableBytes(*array_.meta.Lock(), group.id()) > 0) {
      static_cast<void>(BackUpAndCollect(array_, group, op_));
    }
    while (true) {
      Result<uint64_t> stored = RetryAfterCollecting(array_, group, op_, repack);
      if (!stored.Is(Code::kNoSpace) || !can_delete) return stored;
      if (CompactOnce(array_, repacker_, group, Effort::kForRoom, op_).value_or(0) == 0)
        return stored;
    }
  }

  void GiveUp(BlobId blob, const Error& why) {
    given_up_.insert(blob);
    if (why.code != Code::kBlobMoved) Note(why);
  }

  void Note(const Error& error) { AddProblem(report_.problems, error.message, kMaxMoveProblems); }
  void ReportProgress() const { op_.ReportProgress("moving", std::min(done_, total_), total_); }

  DiskArray& array_;
  BlobStore& store_;
  PinSet& pins_;
  Repacker& repacker_;
  const MoveRequest& request_;
  const OpContext& op_;
  MoveReport& report_;

  std::optional<GroupId> destination_;  // The move keeps to one group for as long as it can.
  std::set<GroupId> collected_;
  std::set<BlobId> given_up_;
  std::set<BlobId> dropped_by_cache_;
  BlobId finished_up_to_{};
  uint64_t total_ = 0;
  uint64_t done_ = 0;
};

}  // namespace

Result<std::vector<Blob>> NextToMove(MetaStore& meta, const MoveRequest& request, BlobId after) {
  while (true) {
    const MetaStore::ReadTxn catalog = meta.Lock();
    std::vector<Blob> page;
    if (request.disk) {
      for (const StoredShard& stored : TRY(catalog->shards.On(*request.disk, after, kMovePage))) {
        page.push_back(TRY(catalog->blobs.Get(stored.shard.blob)));
      }
    } else {
      page = TRY(catalog->blobs.After(request.source, after, kMovePage));
    }
    if (page.empty()) return page;
    after = page.back().id;
    std::erase_if(page, [](const Blob& blob) { return blob.live == 0; });
    if (!page.empty()) return page;
  }
}

Result<bool> BlobMover::CanRead(const Blob& blob) {
  if (!TRY(HasSoundLiveBytes(*array_.meta.Lock(), blob))) return false;
  if (TRY(IsWithinReach(*array_.meta.Lock(), blob))) return true;
  return IsWhollyCached(array_.meta, store_, blob);
}

Status BlobMover::Move(const MoveRequest& request, const OpContext& op, MoveReport& report) {
  return MoveJob(array_, store_, pins_, repacker_, request, op, report).Run();
}

}  // namespace archivefs
