#include "pool/recall.h"

#include <algorithm>
#include <mutex>
#include <utility>

#include "base/text.h"
#include "pool/survey.h"

namespace archivefs {
namespace {

constexpr int kMaxRecallRounds = 4;

// The cache keeps an eighth for reads, and at least 1 MiB for the log.
uint64_t RoomForRecall(const CacheUsage& cache) {
  const uint64_t kept = std::max({cache.capacity / 8, cache.log, kMiB});
  return SaturatingSub(cache.capacity, kept + cache.pinned);
}

std::set<GroupId> AwakeAmong(Pool& pool, const std::map<GroupId, uint64_t>& groups) {
  pool.shelf().spin().AwaitFirstQuery();
  const std::vector<DiskPowerStatus> power = pool.shelf().spin().Disks();
  const Ledger::Access catalog = pool.ledger().Read();
  std::set<GroupId> awake;
  for (const auto& entry : groups) {
    if (pool.shelf().CanRead(*catalog, entry.first, power)) awake.insert(entry.first);
  }
  return awake;
}

// The disks of a group start `max_starting` at a time.
Duration TimeToStart(Pool& pool, GroupId group) {
  const auto config = pool.config();
  const uint64_t disks = pool.shelf().SlotsOf(*pool.ledger().Read(), group).size();
  const uint64_t rounds = DivideUp(disks, config->power.max_starting.value_or(UINT32_MAX));
  return config->power.spin_up_time * static_cast<int64_t>(rounds);
}

// Goes through one group's part of a recall, over as many visits as that takes.
class GroupRecall {
 public:
  using Advance = std::function<void(uint64_t)>;

  GroupRecall(Pool& pool, const BlobRanges& wanted, GroupId group) : pool_(pool) {
    for (const auto& [blob, part] : wanted.parts()) {
      if (!part.cold || part.group != group) continue;
      const std::vector<Range> gaps = wanted.Missing(pool.store(), blob);
      if (!gaps.empty()) blobs_[blob].assign(gaps.begin(), gaps.end());
    }
  }

  bool done() const { return blobs_.empty(); }
  const std::optional<Error>& problem() const { return problem_; }

  // Until it is done or should yield. `advance` gets the bytes that each request has dealt with,
  // one call at a time. kNeedMoreDisks if it needs disks that the visit has left asleep.
  Status Run(const Visit& visit, const Task& task, const Advance& advance) {
    outcome_ = {};
    const size_t lanes = std::min(ReadLanes(*pool_.config(), visit.disks().size()), blobs_.size());
    pool_.executor().ParallelFor(lanes, [&](size_t /*lane*/) { RunLane(visit, task, advance); });
    return outcome_;
  }

 private:
  void RunLane(const Visit& visit, const Task& task, const Advance& advance) {
    Recaller::Fetcher fetcher(pool_.recaller(), visit);
    std::unique_lock lock(mutex_);
    for (bool yield = false; !yield && outcome_ && !blobs_.empty();) {
      auto blob = blobs_.extract(blobs_.begin());
      std::deque<Range>& gaps = blob.mapped();
      while (!yield && outcome_ && !gaps.empty()) {
        lock.unlock();
        Range rest = gaps.front();
        const Status go_on = task.Proceed();
        const Result<uint64_t> kept = go_on ? fetcher.Keep(blob.key(), rest) : Fail(go_on.error());
        yield = visit.ShouldYield();
        lock.lock();
        if (!Accept(kept)) break;
        advance(std::exchange(gaps.front(), rest).length - rest.length);
        if (rest.length == 0) gaps.pop_front();
      }
      if (!gaps.empty()) blobs_.insert(std::move(blob));
    }
  }

  // False if the request has to be made again, and that ends the run.
  bool Accept(const Result<uint64_t>& kept) {
    if (kept.Is(Code::kNoSpace)) {
      outcome_ =
          Fail(Code::kNoSpace,
               "the cache ran out of room; run `archivectl flush` or free space on its disk, "
               "and try again");
    } else if (kept.Is(Code::kNeedMoreDisks) || kept.Is(Code::kCancelled)) {
      if (outcome_) outcome_ = Fail(kept.error());  // Another lane may have met worse.
    } else {
      if (!kept && !problem_) problem_ = kept.error();
      return true;
    }
    return false;
  }

  Pool& pool_;
  std::mutex mutex_;  // Guards the rest while lanes run.
  std::map<BlobId, std::deque<Range>> blobs_;
  Status outcome_;
  std::optional<Error> problem_;
};

Status RecallGroup(Pool& pool, const BlobRanges& wanted, GroupId group, const Task& task,
                   const std::function<void(uint64_t)>& advance) {
  GroupRecall recall(pool, wanted, group);
  if (pool.config()->pool.tiered() && !recall.done() && !AwakeAmong(pool, {{group, 0}}).empty()) {
    const std::optional<Visit> visit = pool.shelf().VisitIfAwake(group, true);
    const Status ran = visit ? recall.Run(*visit, task, advance) : Status();
    if (!ran.Is(Code::kNeedMoreDisks)) TRY(ran);
  }
  while (!recall.done()) {
    const Visit visit = TRY(pool.shelf().Wake(group, Priority::kForeground, task));
    TRY(recall.Run(visit, task, advance));
  }
  if (!recall.problem()) return {};
  if (recall.problem()->code == Code::kNotFound) {
    return Fail(Code::kNotFound, "some files changed or moved meanwhile; run the command again");
  }
  return Fail(Code::kIo, "part of it could not be read ({}); see `archivectl status`",
              recall.problem()->message);
}

// Holding a blob in the cache holds what else is cached of it, which may have to go first.
Status MakeRoomInCache(Pool& pool, const BlobRanges& wanted, const RecallEstimate& estimate) {
  uint64_t space = estimate.space;
  std::vector<BlobId> unpinned;
  for (const auto& entry : wanted.parts()) {
    if (space > estimate.room || pool.pins().Keeps(entry.first)) continue;
    unpinned.push_back(entry.first);
  }
  for (const BlobId blob : unpinned) space += CachedBeside(pool.store(), wanted, blob);
  for (const BlobId blob : unpinned) {
    if (space <= estimate.room) break;
    uint64_t dropped = DropCachedBeside(pool.store(), wanted, blob);
    if (dropped == 0) {
      dropped = CachedBeside(pool.store(), wanted, blob);
      if (dropped > 0) pool.store().Evict(blob);
    }
    space = SaturatingSub(space, dropped);
  }
  if (space <= estimate.room) return {};
  const CacheUsage cache = pool.store().usage();
  return Fail(Code::kNoSpace,
              "that takes {}, and the cache has room for {} (of {}, with {} in the log and {} "
              "pinned); take less at a time, flush, unpin something, or raise cache_size",
              FormatBytes(space), FormatBytes(estimate.room), FormatBytes(cache.capacity),
              FormatBytes(cache.log), FormatBytes(cache.pinned));
}

}  // namespace

Result<RecallEstimate> EstimateRecall(Pool& pool, const BlobRanges& wanted) {
  const ModelConfig model = pool.config()->model;
  RecallEstimate estimate{.bytes = wanted.bytes(), .room = RoomForRecall(pool.store().usage())};
  std::map<GroupId, uint64_t> groups;
  std::chrono::duration<double> reading{};
  for (const auto& [id, part] : wanted.parts()) {
    if (!part.cold) continue;
    const uint64_t missing = TotalLength(wanted.Missing(pool.store(), id));
    estimate.space += pool.pins().Keeps(id) ? missing : CacheSpaceFor(part);
    const std::optional<Blob> blob = TRY(pool.ledger().Read()->blobs.Find(id));
    if (missing == 0 || !blob) continue;
    estimate.cold_bytes += missing;
    groups[part.group] += missing;
    const uint64_t speed = std::min(model.disk_speed * blob->data, model.link_speed);
    reading += 1s * (static_cast<double>(missing) / static_cast<double>(speed));
  }
  estimate.time = std::chrono::duration_cast<Duration>(reading);
  const std::set<GroupId> awake = AwakeAmong(pool, groups);
  for (const auto& entry : groups) {
    if (awake.contains(entry.first)) continue;
    ++estimate.wakes;
    estimate.time += TimeToStart(pool, entry.first);
  }
  return estimate;
}

Result<RecallEstimate> Recall(Pool& pool, const BlobRanges& wanted, const Task& task) {
  const RecallEstimate estimate = TRY(EstimateRecall(pool, wanted));
  TRY(MakeRoomInCache(pool, wanted, estimate));
  std::set<BlobId> blobs;
  for (const auto& entry : wanted.parts()) blobs.insert(entry.first);
  const Pins::Hold hold = pool.pins().HoldBlobs(std::move(blobs));  // Else it could evict itself.

  // Groups that spin go first, as waking another might stop them.
  const std::map<GroupId, uint64_t> missing = MissingByGroup(pool.store(), wanted);
  const std::set<GroupId> awake = AwakeAmong(pool, missing);
  std::vector<GroupId> groups(awake.begin(), awake.end());
  uint64_t total = 0;
  for (const auto& [group, bytes] : missing) {
    if (!awake.contains(group)) groups.push_back(group);
    total += bytes;
  }
  uint64_t done = 0;
  const auto advance = [&](uint64_t bytes) { task.Report("recalling", done += bytes, total); };
  Result<RecallEstimate> outcome = estimate;
  for (const GroupId group : groups) {
    const Status recalled = RecallGroup(pool, wanted, group, task, advance);
    if (!recalled) outcome = Fail(recalled.error());
    if (recalled.Is(Code::kCancelled) || recalled.Is(Code::kNoSpace)) break;
  }
  return outcome;
}

Result<RecallEstimate> RecallTrees(Pool& pool, std::span<const InodeId> tops, const Task& task) {
  for (int round = 1;; ++round) {
    BlobRanges wanted;
    TRY(SurveyTrees(pool.ledger(), tops, task, wanted));
    Result<RecallEstimate> recalled = Recall(pool, wanted, task);
    if (!recalled.Is(Code::kNotFound) || round == kMaxRecallRounds) return recalled;
  }
}

void RecallFromAwakeGroups(Pool& pool, const BlobRanges& wanted, const Task& task) {
  std::map<GroupId, uint64_t> groups;
  for (const auto& entry : wanted.parts()) groups[entry.second.group] += entry.second.bytes;
  for (const GroupId group : AwakeAmong(pool, groups)) {
    GroupRecall recall(pool, wanted, group);
    if (recall.done()) continue;
    const std::optional<Visit> visit = pool.shelf().VisitIfAwake(group, false);
    const Status ran = visit ? recall.Run(*visit, task, [](uint64_t) {}) : Status();
    if (!ran && !ran.Is(Code::kNeedMoreDisks)) return;
  }
}

}  // namespace archivefs
