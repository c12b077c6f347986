#include "pool/io/recall.h"

#include <algorithm>
#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <utility>
#include <vector>

#include "base/text.h"
#include "pool/txn/tree_ranges.h"

namespace archivefs {
namespace {

constexpr int kMaxRecallRounds = 4;

// The cache keeps an eighth for reads, and at least 1 MiB for the log.
uint64_t RoomForRecall(const CacheUsage& cache) {
  const uint64_t reserved = std::max({cache.capacity / 8, cache.log, kMiB});
  return SaturatingSub(cache.capacity, reserved + cache.pinned);
}

std::set<GroupId> AwakeAmong(DiskArray& array, const std::map<GroupId, uint64_t>& groups) {
  array.manager.spin().AwaitFirstQuery();
  const std::vector<DiskPowerStatus> power = array.manager.spin().Disks();
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  std::set<GroupId> awake;
  for (const auto& entry : groups) {
    if (array.map.CanRead(*catalog, entry.first, power)) awake.insert(entry.first);
  }
  return awake;
}

// The disks of a group start `max_starting` at a time.
Duration TimeToStart(DiskArray& array, GroupId group) {
  const auto config = array.config.Get();
  const uint64_t disks = array.map.SlotsOf(*array.meta.Lock(), group).size();
  const uint64_t rounds = DivideUp(disks, config->power.max_starting.value_or(UINT32_MAX));
  return config->power.spin_up_time * static_cast<int64_t>(rounds);
}

// Fetches one group's part of a recall. Each call of Run goes on from where the last one stopped.
class GroupRecall {
 public:
  using Advance = std::function<void(uint64_t)>;

  GroupRecall(FetchContext& fetch, const BlobRanges& wanted, GroupId group) : fetch_(fetch) {
    for (const auto& [blob, part] : wanted.parts()) {
      if (!part.cold || part.group != group) continue;
      const RangeSet gaps = wanted.Missing(fetch.store, blob);
      if (!gaps.empty()) blobs_[blob].assign(gaps.begin(), gaps.end());
    }
  }

  bool done() const {
    const MutexLock lock(mutex_);
    return blobs_.empty();
  }
  std::optional<Error> problem() const {
    const MutexLock lock(mutex_);
    return problem_;
  }

  // Fetches until all is done or the lease should yield. `advance` gets the number of bytes that
  // each request has covered, and its calls do not overlap. Fails with kNeedMoreDisks if disks that
  // the lease has left asleep are needed.
  Status Run(const GroupLease& lease, const OpContext& op, const Advance& advance) {
    MutexLock lock(mutex_);
    outcome_ = {};
    const size_t workers =
        std::min(ReadWorkers(*fetch_.array.config.Get(), lease.stores().size()), blobs_.size());
    lock.unlock();
    fetch_.array.executor.ParallelFor(workers,
                                      [&](size_t /*worker*/) { RunWorker(lease, op, advance); });
    lock.lock();
    return outcome_;
  }

 private:
  void RunWorker(const GroupLease& lease, const OpContext& op, const Advance& advance) {
    BlobFetcher fetcher(fetch_, lease);
    MutexLock lock(mutex_);
    for (bool yield = false; !yield && outcome_ && !blobs_.empty();) {
      auto blob = blobs_.extract(blobs_.begin());
      std::deque<Range>& gaps = blob.mapped();
      while (!yield && outcome_ && !gaps.empty()) {
        lock.unlock();
        Range rest = gaps.front();
        const Status not_cancelled = op.CheckCancelled();
        const Result<uint64_t> fetched =
            not_cancelled ? fetcher.Prefetch(blob.key(), rest) : Fail(not_cancelled.error());
        yield = lease.ShouldYield();
        lock.lock();
        if (!Accept(fetched)) break;
        advance(std::exchange(gaps.front(), rest).length - rest.length);
        if (rest.length == 0) gaps.pop_front();
      }
      if (!gaps.empty()) blobs_.insert(std::move(blob));
    }
  }

  // Records the result of a request. Returns false if the request has to be made again, which ends
  // this Run.
  bool Accept(const Result<uint64_t>& fetched) REQUIRES(mutex_) {
    if (fetched.Is(Code::kNoSpace)) {
      outcome_ =
          Fail(Code::kNoSpace,
               "the cache ran out of room; run `archivectl flush` or free space on its disk, "
               "and try again");
    } else if (fetched.Is(Code::kNeedMoreDisks) || fetched.Is(Code::kCancelled)) {
      // Keep an error that another worker has recorded.
      if (outcome_) outcome_ = Fail(fetched.error());
    } else {
      if (!fetched && !problem_) problem_ = fetched.error();
      return true;
    }
    return false;
  }

  FetchContext& fetch_;
  mutable Mutex mutex_;
  std::map<BlobId, std::deque<Range>> blobs_ GUARDED_BY(mutex_);  // What is left to fetch.
  Status outcome_ GUARDED_BY(mutex_);                // The error that ends the present Run.
  std::optional<Error> problem_ GUARDED_BY(mutex_);  // The first error that was skipped.
};

Status RecallGroup(FetchContext& fetch, const BlobRanges& wanted, GroupId group,
                   const OpContext& op, const std::function<void(uint64_t)>& advance) {
  GroupRecall recall(fetch, wanted, group);
  if (fetch.array.config.Get()->pool.tiered() && !recall.done() &&
      !AwakeAmong(fetch.array, {{group, 0}}).empty()) {
    const std::optional<GroupLease> lease = fetch.array.manager.LeaseIfAwake(group, true);
    const Status ran = lease ? recall.Run(*lease, op, advance) : Status();
    if (!ran.Is(Code::kNeedMoreDisks)) TRY(ran);
  }
  while (!recall.done()) {
    const GroupLease lease = TRY(fetch.array.manager.Wake(group, Priority::kForeground, op));
    TRY(recall.Run(lease, op, advance));
  }
  const std::optional<Error> problem = recall.problem();
  if (!problem) return {};
  if (problem->code == Code::kBlobMoved) {
    return Fail(Code::kBlobMoved, "some files changed or moved meanwhile; run the command again");
  }
  return Fail(Code::kIo, "part of it could not be read ({}); see `archivectl status`",
              problem->message);
}

// Holding a blob in the cache also holds its cached bytes that are not wanted. This drops those
// where the recall would not fit otherwise.
Status MakeRoomInCache(FetchContext& fetch, PinSet& pins, const BlobRanges& wanted,
                       const RecallEstimate& estimate) {
  uint64_t space = estimate.space;
  std::vector<BlobId> unpinned;
  for (const auto& entry : wanted.parts()) {
    if (space > estimate.room || pins.Keeps(entry.first)) continue;
    unpinned.push_back(entry.first);
  }
  for (const BlobId blob : unpinned) space += CachedOutsideRanges(fetch.store, wanted, blob);
  for (const BlobId blob : unpinned) {
    if (space <= estimate.room) break;
    uint64_t dropped = DropCachedOutsideRanges(fetch.store, wanted, blob);
    if (dropped == 0) {
      dropped = CachedOutsideRanges(fetch.store, wanted, blob);
      if (dropped > 0) fetch.store.Evict(blob);
    }
    space = SaturatingSub(space, dropped);
  }
  if (space <= estimate.room) return {};
  const CacheUsage cache = fetch.store.usage();
  return Fail(Code::kNoSpace,
              "that takes {}, and the cache has room for {} (of {}, with {} in the log and {} "
              "pinned); take less at a time, flush, unpin something, or raise cache_size",
              FormatBytes(space), FormatBytes(estimate.room), FormatBytes(cache.capacity),
              FormatBytes(cache.log), FormatBytes(cache.pinned));
}

}  // namespace

Result<RecallEstimate> EstimateRecall(FetchContext& fetch, PinSet& pins, const BlobRanges& wanted) {
  const ModelConfig model = fetch.array.config.Get()->model;
  RecallEstimate estimate{.bytes = wanted.bytes(), .room = RoomForRecall(fetch.store.usage())};
  std::map<GroupId, uint64_t> groups;
  std::chrono::duration<double> reading{};
  for (const auto& [id, part] : wanted.parts()) {
    if (!part.cold) continue;
    const uint64_t missing = wanted.Missing(fetch.store, id).bytes();
    estimate.space += pins.Keeps(id) ? missing : CacheSpaceFor(part);
    const std::optional<Blob> blob = TRY(fetch.array.meta.Lock()->blobs.Find(id));
    if (missing == 0 || !blob) continue;
    estimate.cold_bytes += missing;
    groups[part.group] += missing;
    const uint64_t speed = std::min(model.disk_speed * blob->data, model.link_speed);
    reading += 1s * (static_cast<double>(missing) / static_cast<double>(speed));
  }
  estimate.time = std::chrono::duration_cast<Duration>(reading);
  const std::set<GroupId> awake = AwakeAmong(fetch.array, groups);
  for (const auto& entry : groups) {
    if (awake.contains(entry.first)) continue;
    ++estimate.wakes;
    estimate.time += TimeToStart(fetch.array, entry.first);
  }
  return estimate;
}

Result<RecallEstimate> Recall(FetchContext& fetch, PinSet& pins, const BlobRanges& wanted,
                              const OpContext& op) {
  const RecallEstimate estimate = TRY(EstimateRecall(fetch, pins, wanted));
  TRY(MakeRoomInCache(fetch, pins, wanted, estimate));
  std::set<BlobId> blobs;
  for (const auto& entry : wanted.parts()) blobs.insert(entry.first);
  // Without the hold, later blobs of this recall could evict earlier ones.
  const PinSet::Hold hold = pins.HoldBlobs(std::move(blobs));

  // Groups that spin go first, as waking another might stop them.
  const std::map<GroupId, uint64_t> missing = MissingByGroup(fetch.store, wanted);
  const std::set<GroupId> awake = AwakeAmong(fetch.array, missing);
  std::vector<GroupId> groups(awake.begin(), awake.end());
  uint64_t total = 0;
  for (const auto& [group, bytes] : missing) {
    if (!awake.contains(group)) groups.push_back(group);
    total += bytes;
  }
  uint64_t done = 0;
  const auto advance = [&](uint64_t bytes) {
    op.ReportProgress("recalling", done += bytes, total);
  };
  Result<RecallEstimate> outcome = estimate;
  for (const GroupId group : groups) {
    const Status recalled = RecallGroup(fetch, wanted, group, op, advance);
    if (!recalled) outcome = Fail(recalled.error());
    if (recalled.Is(Code::kCancelled) || recalled.Is(Code::kNoSpace)) break;
  }
  return outcome;
}

Result<RecallEstimate> RecallTrees(FetchContext& fetch, PinSet& pins, std::span<const InodeId> tops,
                                   const OpContext& op) {
  for (int round = 1;; ++round) {
    BlobRanges wanted;
    TRY(CollectTreeRanges(fetch.array.meta, tops, op, wanted));
    Result<RecallEstimate> recalled = Recall(fetch, pins, wanted, op);
    if (!recalled.Is(Code::kBlobMoved) || round == kMaxRecallRounds) return recalled;
  }
}

void RecallFromAwakeGroups(FetchContext& fetch, const BlobRanges& wanted, const OpContext& op) {
  std::map<GroupId, uint64_t> groups;
  for (const auto& entry : wanted.parts()) groups[entry.second.group] += entry.second.bytes;
  for (const GroupId group : AwakeAmong(fetch.array, groups)) {
    GroupRecall recall(fetch, wanted, group);
    if (recall.done()) continue;
    const std::optional<GroupLease> lease = fetch.array.manager.LeaseIfAwake(group, false);
    const Status ran = lease ? recall.Run(*lease, op, [](uint64_t) {}) : Status();
    if (!ran && !ran.Is(Code::kNeedMoreDisks)) return;
  }
}

}  // namespace archivefs
