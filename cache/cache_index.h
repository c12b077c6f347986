// The blobs in the cache directory, the space that they take, and who may change each.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <set>
#include <unordered_map>
#include <vector>

#include "base/clock.h"
#include "base/env.h"
#include "base/mutex.h"
#include "cache/blob_file.h"
#include "cache/blob_types.h"
#include "cache/eviction_order.h"

namespace archivefs {

inline constexpr size_t kMaxOpenBlobFiles = 128;  // More only while all of them are in use.
inline constexpr size_t kMaxCachedBlobs = 16384;

// The log may always take this much space, whatever is pinned.
inline constexpr uint64_t kMinLogSpace = BlobFootprint(kMiB);

struct EntryState {
  enum Kind {
    kAbsent,
    kLogged,
    kCached,
    kDiscarded,  // Its file is being removed, or could not be. It still takes space.
  };

  Kind kind = kAbsent;
  bool sealed = false;
  bool abandoned = false;
  LogTail tail;
  uint64_t space = 0;

  std::optional<LogTail> log_tail() const {
    return kind == kLogged ? std::optional(tail) : std::nullopt;
  }
};

// Thread-safe.
//
// mutex_ is never held during I/O. Eviction claims a second blob, but only one that is unclaimed.
// The holder of a logged blob's claim may wait for the claims of cached blobs, and never the other
// way round.
class CacheIndex {
  struct Entry;

 public:
  // An exclusive lock on one blob, needed to change the blob or to open its file. Reading a file
  // that is already open needs none.
  class Claim {
   public:
    Claim(const Claim&) = delete;
    Claim& operator=(const Claim&) = delete;
    ~Claim() { index_.Release(entry_); }

    BlobId id() const;
    const EntryState& state() const;

   private:
    friend class CacheIndex;
    Claim(CacheIndex& index, Entry& entry) : index_(index), entry_(entry) {}

    CacheIndex& index_;
    Entry& entry_;
  };

  CacheIndex(Env& env, Path directory, Clock& clock, uint64_t capacity);

  Path PathOf(BlobId blob) const { return directory_ / BlobFileName(blob); }

  // Waits until no other thread has the blob claimed. The blob need not be in the cache.
  Claim Acquire(BlobId blob);

  struct View {
    EntryState state;
    std::shared_ptr<BlobFile> file;  // Null if it is not open.
  };
  View Peek(BlobId blob);

  // Sets a blob's state without evicting anything. To take more space, use GrowLog or GrowCache.
  void Set(const Claim& claim, const EntryState& state);

  // Keeps a blob's file open, and closes the least recently used if that makes too many.
  void KeepOpen(const Claim& claim, std::shared_ptr<BlobFile> file);

  // These add `space` to what a blob may take, evicting others to make room. An absent blob becomes
  // logged or cached respectively.
  Status GrowLog(const Claim& claim, uint64_t space);
  bool GrowCache(const Claim& claim, uint64_t space);

  // Removes the file, and only then frees its space.
  Status Discard(const Claim& claim);

  // Evicts blobs until that has freed `space` or none is left. Returns what it freed.
  uint64_t EvictBytes(uint64_t space);

  // Evicts until usage is within the capacity and kMaxCachedBlobs, or nothing more can be evicted.
  void Trim();
  // Changes the capacity, and trims.
  void SetCapacity(uint64_t capacity);

  void NoteRead(BlobId blob);
  void SetPinned(std::set<BlobId> blobs);
  bool pinned(BlobId blob);
  std::vector<BlobId> Cached();
  CacheUsage usage();

 private:
  struct Entry {
    BlobId id{};
    EntryState state;
    bool claimed = false;
    std::shared_ptr<BlobFile> file;
    uint64_t file_used = 0;
  };

  void Release(Entry& entry) EXCLUDES(mutex_);

  bool IsPinned(const Entry& entry) const REQUIRES(mutex_);
  void UpdateUsage(const Entry& entry, bool add) REQUIRES(mutex_);
  void UpdateEvictionOrder(const Entry& entry) REQUIRES(mutex_);
  void Update(Entry& entry, const EntryState& state) REQUIRES(mutex_);
  void AddSpace(Entry& entry, EntryState::Kind kind, uint64_t space) REQUIRES(mutex_);
  bool Fits(uint64_t space) const REQUIRES(mutex_) {
    return usage_.log + usage_.cached + space <= usage_.capacity;
  }

  // Each returns a blob to evict, or null: an unclaimed one, one that is evictable once its claim
  // is released, and a pinned one, which may be claimed.
  Entry* NextVictim() REQUIRES(mutex_);
  Entry* ClaimedVictim() REQUIRES(mutex_);
  Entry* PinnedVictim() REQUIRES(mutex_);

  // These two release mutex_ while they remove the file.
  Status RemoveFile(Entry& entry) REQUIRES(mutex_);
  Status Evict(Entry& victim) REQUIRES(mutex_);

  Env& env_;
  const Path directory_;
  Clock& clock_;

  Mutex mutex_;
  std::condition_variable released_;
  std::unordered_map<BlobId, Entry> entries_ GUARDED_BY(mutex_);
  std::set<BlobId> pins_ GUARDED_BY(mutex_);
  EvictionOrder order_ GUARDED_BY(mutex_);  // Has the blobs that are neither logged nor pinned.
  CacheUsage usage_ GUARDED_BY(mutex_);
  uint64_t cached_count_ GUARDED_BY(mutex_) = 0;
  size_t removals_ GUARDED_BY(mutex_) = 0;  // Calls of RemoveFile in progress.
  std::vector<Entry*> open_ GUARDED_BY(mutex_);
  uint64_t file_uses_ GUARDED_BY(mutex_) = 0;
};

}  // namespace archivefs
