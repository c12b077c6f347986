#include "pool/pins.h"

#include <algorithm>
#include <charconv>

#include "base/log.h"
#include "base/text.h"
#include "pool/pool.h"
#include "pool/recall.h"
#include "pool/survey.h"

namespace archivefs {
namespace {

// The blobs' ids in decimal, each followed by a space. It can always be worked out again.
constexpr std::string_view kPinnedBlobsSetting = "pinned_blobs";

constexpr Duration kPinPokeDelay = 200ms;

// While the pool keeps changing, each walk is followed by a rest this many times as long.
constexpr int kRestAfterPinWalk = 20;

// `cleared` has directories that are known to be below no pin, and gains those that turn out so.
Result<std::optional<InodeId>> FindPinOver(Catalog& catalog, InodeId inode,
                                           std::set<InodeId>& cleared) {
  for (std::vector<InodeId> open = {inode}; !open.empty();) {
    const InodeId at = open.back();
    open.pop_back();
    if (TRY(catalog.inodes.IsPinned(at))) return at;
    for (const InodeId parent : TRY(catalog.names.ParentsOf(at))) {
      if (cleared.insert(parent).second) open.push_back(parent);
    }
  }
  return std::nullopt;
}

uint64_t CacheSpaceForAll(const BlobRanges& ranges) {
  uint64_t space = 0;
  for (const auto& entry : ranges.parts()) space += CacheSpaceFor(entry.second);
  return space;
}

}  // namespace

Result<std::optional<InodeId>> PinOver(Catalog& catalog, InodeId inode) {
  std::set<InodeId> cleared;
  return FindPinOver(catalog, inode, cleared);
}

Pins::Pins(Pool& pool, Clock& clock)
    : pool_(pool),
      clock_(clock),
      worker_(clock, [this](const std::stop_token& stop) { return Step(stop); }) {}

Status Pins::Load() {
  const Ledger::Access catalog = pool_.ledger().Read();
  const std::string stored = TRY(catalog->Setting(kPinnedBlobsSetting)).value_or("");
  any_ = !stored.empty() || !TRY(catalog->inodes.Pins()).empty();
  const std::lock_guard lock(mutex_);
  const char* const end = stored.data() + stored.size();
  for (const char* at = stored.data(); at < end; ++at) {
    uint64_t blob = 0;
    at = std::from_chars(at, end, blob).ptr;
    kept_.insert(BlobId{blob});
  }
  Apply();
  Poke();
  return {};
}

void Pins::Poke() {
  if (any_) worker_.Schedule(clock_.Now() + kPinPokeDelay);
}

Status Pins::Add(std::span<const InodeId> inodes, const Task& task) {
  const Gate::Pass pass = TRY(gate_.Enter(task.stop));
  TRY(CommitAndRefresh(task));
  BlobRanges all = wanted_;
  TRY(SurveyTrees(pool_.ledger(), inodes, task, all));
  const CacheUsage cache = pool_.store().usage();
  const uint64_t before = CacheSpaceForAll(wanted_);
  const uint64_t after = CacheSpaceForAll(all);
  if (after > before && after > Limit(cache)) {
    return Fail(Code::kNoSpace,
                "that takes {} beside the {} already pinned, and pins may take {} of the {} "
                "cache; pin less, unpin something, or raise cache_size",
                FormatBytes(after - before), FormatBytes(before), FormatBytes(Limit(cache)),
                FormatBytes(cache.capacity));
  }
  {
    const Ledger::Access catalog = TRY(pool_.ledger().Write());
    any_ = true;
    for (const InodeId inode : inodes) {
      if (TRY(catalog->inodes.Find(inode))) TRY(catalog->inodes.SetPinned(inode, true));
    }
  }
  TRY(CommitAndRefresh(task));
  return pool_.ledger().Commit();
}

Status Pins::Remove(std::span<const InodeId> inodes, const Task& task) {
  const Gate::Pass pass = TRY(gate_.Enter(task.stop));
  {
    const Ledger::Access catalog = TRY(pool_.ledger().Write());
    for (const InodeId inode : inodes) TRY(catalog->inodes.SetPinned(inode, false));
  }
  TRY(CommitAndRefresh(task));
  return pool_.ledger().Commit();
}

Status Pins::Refresh(const Task& task) {
  if (!any_) return {};
  const Gate::Pass pass = TRY(gate_.Enter(task.stop));
  return CommitAndRefresh(task);
}

// A change shows in the sequence only once it is committed.
Status Pins::CommitAndRefresh(const Task& task) {
  TRY(pool_.ledger().Commit());
  return RefreshInGate(task);
}

Instant Pins::Step(const std::stop_token& stop) {
  const Task task{stop, {"pin"}};
  BlobRanges wanted;
  {
    const Result<Gate::Pass> pass = gate_.Enter(stop);
    if (!pass) return kNever;
    if (clock_.Now() < next_walk_) return next_walk_;
    const Instant start = clock_.Now();
    const Status refreshed = RefreshInGate(task);
    next_walk_ = clock_.Now() + (clock_.Now() - start) * kRestAfterPinWalk;
    if (!refreshed) return kNever;  // The next change brings another try.
    for (const auto& [blob, part] : wanted_.parts()) {
      if (!Keeps(blob)) continue;
      for (const Range& gap : wanted_.Missing(pool_.store(), blob)) {
        if (!wanted.Add(pool_.ledger(), blob, gap)) return kNever;
      }
    }
  }
  if (wanted.bytes() > 0) RecallFromAwakeGroups(pool_, wanted, task);
  return kNever;
}

Status Pins::RefreshInGate(const Task& task) {
  const uint64_t sequence = pool_.ledger().Read()->state().important_sequence;
  if (sequence == seen_sequence_) return {};
  {
    const std::lock_guard lock(mutex_);
    followed_.clear();
  }
  const std::vector<InodeId> pins = TRY(pool_.ledger().Read()->inodes.Pins());
  BlobRanges wanted;
  TRY(SurveyTrees(pool_.ledger(), pins, task, wanted));
  wanted_ = std::move(wanted);
  std::set<BlobId> chosen = ChooseWithinLimit();

  const Ledger::Access catalog = TRY(pool_.ledger().Write());
  const std::lock_guard lock(mutex_);
  kept_ = std::move(chosen);
  kept_.insert(followed_.begin(), followed_.end());
  any_ = !pins.empty() || !kept_.empty();
  seen_sequence_ = sequence;
  return Store(*catalog);
}

// Pinned trees can grow after they were accepted. The oldest data stays then.
std::set<BlobId> Pins::ChooseWithinLimit() {
  BlobStore& store = pool_.store();
  const uint64_t limit = Limit(store.usage());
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
  // Neighbours that are kept only for sharing a blob may take a quarter of the room that is left.
  const uint64_t tolerated = (limit - space) / 4;
  uint64_t beside = 0;
  for (const BlobId blob : chosen) beside += CachedBeside(store, wanted_, blob);
  for (const BlobId blob : chosen) {
    if (beside > tolerated) beside = SaturatingSub(beside, DropCachedBeside(store, wanted_, blob));
  }
  return chosen;
}

Result<bool> Pins::Covers(const Blob& blob) {
  if (!any_) return false;
  if (Keeps(blob.id)) return true;
  const CacheUsage cache = pool_.store().usage();
  if (cache.pinned + blob.live > Limit(cache)) return false;
  std::set<InodeId> cleared;
  InodeId last{};
  for (const Extent& extent :
       TRY(pool_.ledger().Read()->extents.InBlob(blob.id, {0, blob.length}))) {
    if (std::exchange(last, extent.inode) == extent.inode) continue;
    if (TRY(FindPinOver(*pool_.ledger().Read(), extent.inode, cleared))) return true;
  }
  return false;
}

Status Pins::Follow(Catalog& catalog, BlobId blob) {
  const std::lock_guard lock(mutex_);
  any_ = true;
  kept_.insert(blob);
  followed_.insert(blob);
  return Store(catalog);
}

bool Pins::Keeps(BlobId blob) {
  const std::lock_guard lock(mutex_);
  return kept_.contains(blob);
}

Pins::Hold Pins::HoldBlobs(std::set<BlobId> blobs) {
  const std::lock_guard lock(mutex_);
  const auto held = holds_.insert(holds_.end(), std::move(blobs));
  Apply();
  return {nullptr, [this, held](void*) {
            const std::lock_guard releasing(mutex_);
            holds_.erase(held);
            Apply();
          }};
}

Status Pins::Store(Catalog& catalog) {
  Apply();
  std::string stored;
  for (const BlobId blob : kept_) stored += fmt::format("{} ", Raw(blob));
  return catalog.NoteSetting(kPinnedBlobsSetting, stored);
}

void Pins::Apply() {
  std::set<BlobId> all = kept_;
  for (const std::set<BlobId>& held : holds_) all.insert(held.begin(), held.end());
  pool_.store().SetPinned(std::move(all));
}

}  // namespace archivefs
