#include "cache/occupancy.h"

#include <algorithm>
#include <iterator>
#include <utility>

#include "base/log.h"
#include "base/text.h"

namespace archivefs {
namespace {

// The part of the capacity that neither the log nor pins may take.
constexpr uint64_t ReadingShare(uint64_t capacity) { return capacity / 8; }

Failure LogFull(uint64_t size) {
  return Fail(Code::kLogFull, "the write log is full, at {}", FormatBytes(size));
}

}  // namespace

BlobId Occupancy::Claim::id() const { return record_.id; }
const Residence& Occupancy::Claim::state() const { return record_.state; }

Occupancy::Occupancy(Env& env, Path directory, Clock& clock, uint64_t capacity)
    : env_(env),
      directory_(std::move(directory)),
      clock_(clock),
      order_(capacity / 2),
      usage_{.capacity = capacity} {}

Occupancy::Claim Occupancy::Acquire(BlobId blob) {
  Lock lock(mutex_);
  released_.wait(lock, [&] { return !records_[blob].claimed; });
  Record& record = records_[blob];
  record.id = blob;
  record.claimed = true;
  return {*this, record};
}

void Occupancy::Release(Record& record) {
  const std::lock_guard lock(mutex_);
  record.claimed = false;
  if (record.state.kind == Residence::kAbsent) records_.erase(BlobId{record.id});
  released_.notify_all();
}

Occupancy::View Occupancy::Peek(BlobId blob) {
  const std::lock_guard lock(mutex_);
  const auto found = records_.find(blob);
  if (found == records_.end()) return {};
  found->second.file_used = ++file_uses_;
  return {found->second.state, found->second.file};
}

void Occupancy::Set(const Claim& claim, const Residence& state) {
  const std::lock_guard lock(mutex_);
  Update(claim.record_, state);
}

void Occupancy::KeepOpen(const Claim& claim, std::shared_ptr<BlobFile> file) {
  std::vector<std::shared_ptr<BlobFile>> closing;  // Outlives the lock.
  const std::lock_guard lock(mutex_);
  Record& record = claim.record_;
  if (!record.file) open_.push_back(&record);
  closing.push_back(std::exchange(record.file, std::move(file)));
  record.file_used = ++file_uses_;
  while (open_.size() > kMaxOpenBlobFiles) {
    Record* oldest = nullptr;
    for (Record* other : open_) {
      if (other->claimed || other->file.use_count() > 1) continue;
      if (oldest == nullptr || other->file_used < oldest->file_used) oldest = other;
    }
    if (oldest == nullptr) break;
    closing.push_back(std::move(oldest->file));
    std::erase(open_, oldest);
  }
}

Status Occupancy::GrowLog(const Claim& claim, uint64_t space) {
  Lock lock(mutex_);
  // Each round evicts a blob, or waits for a thread that is busy with one.
  while (space > 0) {
    const uint64_t log = usage_.log - usage_.abandoned + space;
    const uint64_t limit =
        SaturatingSub(usage_.capacity, usage_.pinned + ReadingShare(usage_.capacity));
    if (log > std::max(limit, kMinLogSpace)) return LogFull(usage_.log);
    if (Fits(space)) break;
    Record* victim = NextVictim();
    if (victim == nullptr) victim = ClaimedVictim();
    if (victim == nullptr && log <= kMinLogSpace) victim = PinnedVictim();
    if (victim == nullptr) return LogFull(usage_.log);
    if (victim->claimed) {
      released_.wait(lock);
    } else {
      TRY(Evict(lock, *victim));
    }
  }
  Grant(claim.record_, Residence::kLogged, space);
  return {};
}

bool Occupancy::GrowCache(const Claim& claim, uint64_t space) {
  Lock lock(mutex_);
  Record& record = claim.record_;
  const size_t new_files = record.state.kind == Residence::kAbsent ? 1 : 0;
  const uint64_t pin_limit =
      SaturatingSub(usage_.capacity, std::max(ReadingShare(usage_.capacity), kMinLogSpace));
  while (true) {
    const bool pinned = pins_.contains(record.id);
    if (pinned && usage_.pinned + space > pin_limit) return false;
    // Evict nothing for a fill that cannot succeed.
    const uint64_t fixed = usage_.log + usage_.pinned + (pinned ? 0 : record.state.space);
    if (fixed + space > usage_.capacity) return false;
    if (Fits(space) && (new_files == 0 || cached_count_ < kMaxCachedBlobs)) break;
    if (Record* const victim = NextVictim()) {
      if (!Evict(lock, *victim)) return false;
    } else if (removals_ > 0) {
      released_.wait(lock);
    } else {
      return false;
    }
  }
  Grant(record, Residence::kCached, space);
  order_.NoteFill(record.id, clock_.Now());
  return true;
}

Status Occupancy::Discard(const Claim& claim) {
  Lock lock(mutex_);
  return RemoveFile(lock, claim.record_);
}

uint64_t Occupancy::Shed(uint64_t space) {
  Lock lock(mutex_);
  uint64_t freed = 0;
  while (freed < space) {
    Record* const victim = NextVictim();
    if (victim == nullptr) break;
    const uint64_t size = victim->state.space;
    if (!Evict(lock, *victim)) break;
    freed += size;
  }
  return freed;
}

void Occupancy::Trim() {
  Lock lock(mutex_);
  while (!Fits(0) || cached_count_ > kMaxCachedBlobs) {
    Record* const victim = NextVictim();
    if (victim == nullptr || !Evict(lock, *victim)) return;
  }
}

void Occupancy::NoteRead(BlobId blob) {
  const std::lock_guard lock(mutex_);
  order_.NoteRead(blob, clock_.Now());
}

void Occupancy::SetPinned(std::set<BlobId> blobs) {
  const std::lock_guard lock(mutex_);
  std::vector<BlobId> changed;
  std::set_symmetric_difference(pins_.begin(), pins_.end(), blobs.begin(), blobs.end(),
                                std::back_inserter(changed));
  std::erase_if(changed, [&](BlobId blob) { return !records_.contains(blob); });
  for (const BlobId blob : changed) Count(records_.at(blob), false);
  pins_ = std::move(blobs);
  for (const BlobId blob : changed) {
    Count(records_.at(blob), true);
    Reorder(records_.at(blob));
  }
}

bool Occupancy::pinned(BlobId blob) {
  const std::lock_guard lock(mutex_);
  return pins_.contains(blob);
}

std::vector<BlobId> Occupancy::Cached() {
  const std::lock_guard lock(mutex_);
  std::vector<BlobId> blobs;
  for (const auto& [blob, record] : records_) {
    if (record.state.kind == Residence::kCached) blobs.push_back(blob);
  }
  std::sort(blobs.begin(), blobs.end());
  return blobs;
}

CacheUsage Occupancy::usage() {
  const std::lock_guard lock(mutex_);
  return usage_;
}

bool Occupancy::IsPinned(const Record& record) const {
  return record.state.kind == Residence::kCached && pins_.contains(record.id);
}

void Occupancy::Count(const Record& record, bool add) {
  const Residence& state = record.state;
  const auto apply = [add](uint64_t& total, uint64_t part) {
    total = add ? total + part : total - part;
  };
  if (state.kind == Residence::kLogged) {
    apply(usage_.log, state.space);
    if (state.abandoned) apply(usage_.abandoned, state.space);
  } else if (state.kind != Residence::kAbsent) {
    apply(usage_.cached, state.space);
    apply(cached_count_, 1);
    if (IsPinned(record)) apply(usage_.pinned, state.space);
  }
}

void Occupancy::Reorder(const Record& record) {
  const Residence::Kind kind = record.state.kind;
  if (kind == Residence::kAbsent || kind == Residence::kLogged || IsPinned(record)) {
    order_.Erase(record.id);
  } else {
    order_.Put(record.id, record.state.space, clock_.Now());
  }
}

void Occupancy::Update(Record& record, const Residence& state) {
  Count(record, false);
  record.state = state;
  Count(record, true);
  Reorder(record);
}

void Occupancy::Grant(Record& record, Residence::Kind kind, uint64_t space) {
  Residence state = record.state;
  state.kind = kind;
  state.space += space;
  Update(record, state);
}

Occupancy::Record* Occupancy::NextVictim() {
  const std::optional<BlobId> blob =
      order_.Next(clock_.Now(), [this](BlobId id) { return !records_.at(id).claimed; });
  return blob ? &records_.at(*blob) : nullptr;
}

Occupancy::Record* Occupancy::ClaimedVictim() {
  const std::optional<BlobId> blob =
      order_.Next(clock_.Now(), [this](BlobId id) { return records_.at(id).claimed; });
  return blob ? &records_.at(*blob) : nullptr;
}

Occupancy::Record* Occupancy::PinnedVictim() {
  for (const BlobId blob : pins_) {
    const auto found = records_.find(blob);
    if (found != records_.end() && IsPinned(found->second)) return &found->second;
  }
  return nullptr;
}

Status Occupancy::RemoveFile(Lock& lock, Record& record) {
  if (record.state.kind == Residence::kAbsent) return {};
  order_.Erase(record.id);  // If this fails, others are tried before it is again.
  Update(record, {.kind = Residence::kDiscarded, .space = record.state.space});
  std::shared_ptr<BlobFile> file = std::move(record.file);
  if (file) std::erase(open_, &record);
  ++removals_;
  lock.unlock();
  file.reset();
  Status removed = RemoveIfPresent(env_, PathOf(record.id));
  if (!removed) LogWarning("{}", removed.error().message);
  lock.lock();
  --removals_;
  if (removed) Update(record, {});
  released_.notify_all();
  return removed;
}

Status Occupancy::Evict(Lock& lock, Record& victim) {
  victim.claimed = true;
  Status removed = RemoveFile(lock, victim);
  victim.claimed = false;
  if (removed) records_.erase(BlobId{victim.id});
  return removed;
}

}  // namespace archivefs
