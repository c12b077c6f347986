#include "cache/cache_index.h"

#include <algorithm>
#include <iterator>
#include <utility>

#include "base/log.h"
#include "base/text.h"
#include "cache/log_limit.h"

namespace archivefs {
namespace {

Failure LogFull(uint64_t size) {
  return Fail(Code::kLogFull, "the write log is full, at {}", FormatBytes(size));
}

}  // namespace

BlobId CacheIndex::Claim::id() const { return entry_.id; }
const EntryState& CacheIndex::Claim::state() const { return entry_.state; }

CacheIndex::CacheIndex(Env& env, Path directory, Clock& clock, uint64_t capacity)
    : env_(env),
      directory_(std::move(directory)),
      clock_(clock),
      order_(capacity / 2),
      usage_{.capacity = capacity} {}

CacheIndex::Claim CacheIndex::Acquire(BlobId blob) {
  MutexLock lock(mutex_);
  while (entries_[blob].claimed) released_.wait(lock);
  Entry& entry = entries_[blob];
  entry.id = blob;
  entry.claimed = true;
  return {*this, entry};
}

void CacheIndex::Release(Entry& entry) {
  const MutexLock lock(mutex_);
  entry.claimed = false;
  if (entry.state.kind == EntryState::kAbsent) entries_.erase(BlobId{entry.id});
  released_.notify_all();
}

CacheIndex::View CacheIndex::Peek(BlobId blob) {
  const MutexLock lock(mutex_);
  const auto found = entries_.find(blob);
  if (found == entries_.end()) return {};
  found->second.file_used = ++file_uses_;
  return {found->second.state, found->second.file};
}

void CacheIndex::Set(const Claim& claim, const EntryState& state) {
  const MutexLock lock(mutex_);
  Update(claim.entry_, state);
}

void CacheIndex::KeepOpen(const Claim& claim, std::shared_ptr<BlobFile> file) {
  // Declared first, so files close after the unlock.
  std::vector<std::shared_ptr<BlobFile>> closing;
  const MutexLock lock(mutex_);
  Entry& entry = claim.entry_;
  if (!entry.file) open_.push_back(&entry);
  closing.push_back(std::exchange(entry.file, std::move(file)));
  entry.file_used = ++file_uses_;
  while (open_.size() > kMaxOpenBlobFiles) {
    Entry* oldest = nullptr;
    for (Entry* other : open_) {
      if (other->claimed || other->file.use_count() > 1) continue;
      if (oldest == nullptr || other->file_used < oldest->file_used) oldest = other;
    }
    if (oldest == nullptr) break;
    closing.push_back(std::move(oldest->file));
    std::erase(open_, oldest);
  }
}

Status CacheIndex::GrowLog(const Claim& claim, uint64_t space) {
  MutexLock lock(mutex_);
  // Each round evicts a blob, or waits for a thread that is busy with one.
  while (space > 0) {
    const uint64_t log = usage_.log - usage_.abandoned + space;
    if (space > LogRoom(usage_) && log > kMinLogSpace) return LogFull(usage_.log);
    if (Fits(space)) break;
    Entry* victim = NextVictim();
    if (victim == nullptr) victim = ClaimedVictim();
    if (victim == nullptr && log <= kMinLogSpace) victim = PinnedVictim();
    if (victim == nullptr) return LogFull(usage_.log);
    if (victim->claimed) {
      released_.wait(lock);
    } else {
      TRY(Evict(*victim));
    }
  }
  AddSpace(claim.entry_, EntryState::kLogged, space);
  return {};
}

bool CacheIndex::GrowCache(const Claim& claim, uint64_t space) {
  MutexLock lock(mutex_);
  Entry& entry = claim.entry_;
  const size_t new_files = entry.state.kind == EntryState::kAbsent ? 1 : 0;
  const uint64_t pin_limit =
      SaturatingSub(usage_.capacity, std::max(ReadCacheMinimum(usage_.capacity), kMinLogSpace));
  while (true) {
    const bool pinned = pins_.contains(entry.id);
    if (pinned && usage_.pinned + space > pin_limit) return false;
    // Evict nothing for a fill that cannot succeed.
    const uint64_t fixed = usage_.log + usage_.pinned + (pinned ? 0 : entry.state.space);
    if (fixed + space > usage_.capacity) return false;
    if (Fits(space) && (new_files == 0 || cached_count_ < kMaxCachedBlobs)) break;
    if (Entry* const victim = NextVictim()) {
      if (!Evict(*victim)) return false;
    } else if (removals_ > 0) {
      released_.wait(lock);
    } else {
      return false;
    }
  }
  AddSpace(entry, EntryState::kCached, space);
  order_.NoteFill(entry.id, clock_.Now());
  return true;
}

Status CacheIndex::Discard(const Claim& claim) {
  const MutexLock lock(mutex_);
  return RemoveFile(claim.entry_);
}

uint64_t CacheIndex::EvictBytes(uint64_t space) {
  const MutexLock lock(mutex_);
  uint64_t freed = 0;
  while (freed < space) {
    Entry* const victim = NextVictim();
    if (victim == nullptr) break;
    const uint64_t size = victim->state.space;
    if (!Evict(*victim)) break;
    freed += size;
  }
  return freed;
}

void CacheIndex::Trim() {
  const MutexLock lock(mutex_);
  while (!Fits(0) || cached_count_ > kMaxCachedBlobs) {
    Entry* const victim = NextVictim();
    if (victim == nullptr || !Evict(*victim)) return;
  }
}

void CacheIndex::SetCapacity(uint64_t capacity) {
  {
    const MutexLock lock(mutex_);
    usage_.capacity = capacity;
    order_.set_protected_limit(capacity / 2);
  }
  Trim();
}

void CacheIndex::NoteRead(BlobId blob) {
  const MutexLock lock(mutex_);
  order_.NoteRead(blob, clock_.Now());
}

void CacheIndex::SetPinned(std::set<BlobId> blobs) {
  const MutexLock lock(mutex_);
  std::vector<BlobId> changed;
  std::set_symmetric_difference(pins_.begin(), pins_.end(), blobs.begin(), blobs.end(),
                                std::back_inserter(changed));
  std::erase_if(changed, [&](BlobId blob) {
    mutex_.AssertHeld();
    return !entries_.contains(blob);
  });
  for (const BlobId blob : changed) UpdateUsage(entries_.at(blob), false);
  pins_ = std::move(blobs);
  for (const BlobId blob : changed) {
    UpdateUsage(entries_.at(blob), true);
    UpdateEvictionOrder(entries_.at(blob));
  }
}

bool CacheIndex::pinned(BlobId blob) {
  const MutexLock lock(mutex_);
  return pins_.contains(blob);
}

std::vector<BlobId> CacheIndex::Cached() {
  const MutexLock lock(mutex_);
  std::vector<BlobId> blobs;
  for (const auto& [blob, entry] : entries_) {
    if (entry.state.kind == EntryState::kCached) blobs.push_back(blob);
  }
  std::sort(blobs.begin(), blobs.end());
  return blobs;
}

CacheUsage CacheIndex::usage() {
  const MutexLock lock(mutex_);
  return usage_;
}

bool CacheIndex::IsPinned(const Entry& entry) const {
  return entry.state.kind == EntryState::kCached && pins_.contains(entry.id);
}

void CacheIndex::UpdateUsage(const Entry& entry, bool add) {
  const EntryState& state = entry.state;
  const auto apply = [add](uint64_t& total, uint64_t part) {
    total = add ? total + part : total - part;
  };
  if (state.kind == EntryState::kLogged) {
    apply(usage_.log, state.space);
    if (state.abandoned) apply(usage_.abandoned, state.space);
  } else if (state.kind != EntryState::kAbsent) {
    apply(usage_.cached, state.space);
    apply(cached_count_, 1);
    if (IsPinned(entry)) apply(usage_.pinned, state.space);
  }
}

void CacheIndex::UpdateEvictionOrder(const Entry& entry) {
  const EntryState::Kind kind = entry.state.kind;
  if (kind == EntryState::kAbsent || kind == EntryState::kLogged || IsPinned(entry)) {
    order_.Erase(entry.id);
  } else {
    order_.Put(entry.id, entry.state.space, clock_.Now());
  }
}

void CacheIndex::Update(Entry& entry, const EntryState& state) {
  UpdateUsage(entry, false);
  entry.state = state;
  UpdateUsage(entry, true);
  UpdateEvictionOrder(entry);
}

void CacheIndex::AddSpace(Entry& entry, EntryState::Kind kind, uint64_t space) {
  EntryState state = entry.state;
  state.kind = kind;
  state.space += space;
  Update(entry, state);
}

CacheIndex::Entry* CacheIndex::NextVictim() {
  const std::optional<BlobId> blob = order_.Next(clock_.Now(), [this](BlobId id) {
    mutex_.AssertHeld();
    return !entries_.at(id).claimed;
  });
  return blob ? &entries_.at(*blob) : nullptr;
}

CacheIndex::Entry* CacheIndex::ClaimedVictim() {
  const std::optional<BlobId> blob = order_.Next(clock_.Now(), [this](BlobId id) {
    mutex_.AssertHeld();
    return entries_.at(id).claimed;
  });
  return blob ? &entries_.at(*blob) : nullptr;
}

CacheIndex::Entry* CacheIndex::PinnedVictim() {
  for (const BlobId blob : pins_) {
    const auto found = entries_.find(blob);
    if (found != entries_.end() && IsPinned(found->second)) return &found->second;
  }
  return nullptr;
}

Status CacheIndex::RemoveFile(Entry& entry) {
  if (entry.state.kind == EntryState::kAbsent) return {};
  // Move the blob to the back of the eviction order, so that if the removal fails, other blobs are
  // tried before it is tried again.
  order_.Erase(entry.id);
  Update(entry, {.kind = EntryState::kDiscarded, .space = entry.state.space});
  std::shared_ptr<BlobFile> file = std::move(entry.file);
  if (file) std::erase(open_, &entry);
  ++removals_;
  mutex_.unlock();
  file.reset();
  Status removed = RemoveIfPresent(env_, PathOf(entry.id));
  if (!removed) LogWarning("{}", removed.error().message);
  mutex_.lock();
  --removals_;
  if (removed) Update(entry, {});
  released_.notify_all();
  return removed;
}

Status CacheIndex::Evict(Entry& victim) {
  victim.claimed = true;
  Status removed = RemoveFile(victim);
  victim.claimed = false;
  if (removed) entries_.erase(BlobId{victim.id});
  return removed;
}

}  // namespace archivefs
