#include "pool/io/pin_manager.h"

#include <algorithm>
#include <vector>

#include "base/log.h"
#include "base/text.h"
#include "pool/io/recall.h"
#include "pool/txn/tree_ranges.h"

namespace archivefs {
namespace {

constexpr Duration kPinCheckDelay = 200ms;

// While the pool keeps changing, each walk is followed by a rest this many times as long.
constexpr int kRestAfterPinWalk = 20;

uint64_t CacheSpaceForAll(const BlobRanges& ranges) {
  uint64_t space = 0;
  for (const auto& entry : ranges.parts()) space += CacheSpaceFor(entry.second);
  return space;
}

}  // namespace

PinManager::PinManager(FetchContext& fetch, PinSet& pins)
    : fetch_(fetch),
      meta_(fetch.array.meta),
      store_(fetch.store),
      clock_(fetch.array.clock),
      pins_(pins),
      task_(clock_, [this](const std::stop_token& stop) { return Step(stop); }),
      on_commit_(fetch.array.events.committed.Connect([this] { ScheduleSoon(); })),
      on_disk_change_(fetch.array.events.disk_changed.Connect([this] { ScheduleSoon(); })) {
  ScheduleSoon();
}

void PinManager::ScheduleSoon() {
  if (pins_.in_use()) task_.Schedule(clock_.Now() + kPinCheckDelay);
}

Status PinManager::Add(std::span<const InodeId> inodes, const OpContext& op) {
  if (!std::ranges::all_of(inodes, IsInTree)) {
    return Fail(Code::kInvalid,
                "what is in a snapshot cannot be pinned; use `archivectl recall`, or restore it "
                "and pin that");
  }
  const FairMutex::Guard guard = TRY(walk_mutex_.Lock(op.stop));
  TRY(CommitAndRefresh(op));
  BlobRanges all = wanted_;
  TRY(CollectTreeRanges(meta_, inodes, op, all));
  const CacheUsage cache = store_.usage();
  const uint64_t before = CacheSpaceForAll(wanted_);
  const uint64_t after = CacheSpaceForAll(all);
  if (after > before && after > PinSet::Limit(cache)) {
    return Fail(Code::kNoSpace,
                "that takes {} beside the {} already pinned, and pins may take {} of the {} "
                "cache; pin less, unpin something, or raise cache_size",
                FormatBytes(after - before), FormatBytes(before), FormatBytes(PinSet::Limit(cache)),
                FormatBytes(cache.capacity));
  }
  {
    const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
    pins_.set_in_use();
    for (const InodeId inode : inodes) {
      if (TRY(catalog->inodes.Find(inode))) TRY(catalog->inodes.SetPinned(inode, true));
    }
  }
  TRY(CommitAndRefresh(op));
  return meta_.Commit();
}

Status PinManager::Remove(std::span<const InodeId> inodes, const OpContext& op) {
  const FairMutex::Guard guard = TRY(walk_mutex_.Lock(op.stop));
  {
    const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
    for (const InodeId inode : inodes) TRY(catalog->inodes.SetPinned(inode, false));
  }
  TRY(CommitAndRefresh(op));
  return meta_.Commit();
}

Status PinManager::Refresh(const OpContext& op) {
  if (!pins_.in_use()) return {};
  const FairMutex::Guard guard = TRY(walk_mutex_.Lock(op.stop));
  return CommitAndRefresh(op);
}

// RefreshLocked detects changes by the catalog's commit number, so pending changes are committed
// first.
Status PinManager::CommitAndRefresh(const OpContext& op) {
  TRY(meta_.Commit());
  return RefreshLocked(op);
}

Instant PinManager::Step(const std::stop_token& stop) {
  const OpContext op{stop, {"pin"}};
  BlobRanges wanted;
  {
    const Result<FairMutex::Guard> guard = walk_mutex_.Lock(stop);
    if (!guard) return kNever;
    if (clock_.Now() < next_walk_) return next_walk_;
    const Instant start = clock_.Now();
    const Status refreshed = RefreshLocked(op);
    next_walk_ = clock_.Now() + (clock_.Now() - start) * kRestAfterPinWalk;
    if (!refreshed) return kNever;  // The next commit schedules another try.
    for (const auto& [blob, part] : wanted_.parts()) {
      if (!pins_.Keeps(blob)) continue;
      for (const Range& gap : wanted_.Missing(store_, blob)) {
        if (!wanted.Add(meta_, blob, gap)) return kNever;
      }
    }
  }
  if (wanted.bytes() > 0) RecallFromAwakeGroups(fetch_, wanted, op);
  return kNever;
}

Status PinManager::RefreshLocked(const OpContext& op) {
  const uint64_t sequence = meta_.Lock()->state().important_sequence;
  if (sequence == seen_sequence_) return {};
  pins_.BeginWalk();
  const std::vector<InodeId> pins = TRY(meta_.Lock()->inodes.Pins());
  BlobRanges wanted;
  TRY(CollectTreeRanges(meta_, pins, op, wanted));
  wanted_ = std::move(wanted);
  std::set<BlobId> chosen = ChooseWithinLimit();

  const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
  seen_sequence_ = sequence;
  return pins_.FinishWalk(*catalog, std::move(chosen), !pins.empty());
}

// Chooses the blobs to keep. Pinned trees can grow past PinSet::Limit after Add has accepted them.
// The oldest blobs are preferred then.
std::set<BlobId> PinManager::ChooseWithinLimit() {
  const uint64_t limit = PinSet::Limit(store_.usage());
  std::set<BlobId> chosen;
  uint64_t space = 0;
  for (const auto& [blob, part] : wanted_.parts()) {
    if (space + CacheSpaceFor(part) > limit) continue;
    space += CacheSpaceFor(part);
    chosen.insert(blob);
  }
  const bool over_limit = chosen.size() < wanted_.parts().size();
  if (!std::exchange(over_limit_, over_limit) && over_limit) {
    LogWarning("pinned files take {}, and only {} are kept; unpin some, or raise cache_size",
               FormatBytes(CacheSpaceForAll(wanted_)), FormatBytes(limit));
  }
  // Pinning a blob also keeps the cached bytes of unpinned files in it. Those may take a quarter of
  // the room that is left under the limit, and the rest are dropped.
  const uint64_t tolerated = (limit - space) / 4;
  uint64_t outside = 0;
  for (const BlobId blob : chosen) outside += CachedOutsideRanges(store_, wanted_, blob);
  for (const BlobId blob : chosen) {
    if (outside > tolerated)
      outside = SaturatingSub(outside, DropCachedOutsideRanges(store_, wanted_, blob));
  }
  return chosen;
}

}  // namespace archivefs
