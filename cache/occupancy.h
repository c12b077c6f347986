// The blobs in the cache directory, the space that they take, and who may change each.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <unordered_map>
#include <vector>

#include "base/clock.h"
#include "base/env.h"
#include "cache/blob_file.h"
#include "cache/blob_store.h"
#include "cache/eviction_order.h"

namespace archivefs {

inline constexpr size_t kMaxOpenBlobFiles = 128;  // More only while all of them are in use.
inline constexpr size_t kMaxCachedBlobs = 16384;

// The log may always have this much.
inline constexpr uint64_t kMinLogSpace = BlobFootprint(kMiB);

struct Residence {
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
// Lock order: a blob's Claim; then LogSyncer's mutexes or the locks inside the Env; and mutex_,
// which is never held during I/O. Eviction claims a second blob, but only one that is free. The
// holder of a logged blob's claim may wait for the claims of cached blobs, and never the other way
// round.
class Occupancy {
  struct Record;

 public:
  // The sole right to change a blob, or to open its file. Readers of an open file need none.
  class Claim {
   public:
    Claim(const Claim&) = delete;
    Claim& operator=(const Claim&) = delete;
    ~Claim() { table_.Release(record_); }

    BlobId id() const;
    const Residence& state() const;

   private:
    friend class Occupancy;
    Claim(Occupancy& table, Record& record) : table_(table), record_(record) {}

    Occupancy& table_;
    Record& record_;
  };

  Occupancy(Env& env, Path directory, Clock& clock, uint64_t capacity);

  Path PathOf(BlobId blob) const { return directory_ / BlobFileName(blob); }

  // Waits for the present holder. The blob may be absent.
  Claim Acquire(BlobId blob);

  struct View {
    Residence state;
    std::shared_ptr<BlobFile> file;  // Null if it is not open.
  };
  View Peek(BlobId blob);

  // For changes that take no more space than has been granted.
  void Set(const Claim& claim, const Residence& state);

  // Keeps a blob's file open, and closes the least recently used if that makes too many.
  void KeepOpen(const Claim& claim, std::shared_ptr<BlobFile> file);

  // Grant a blob `space` more, evicting others for it. An absent one becomes logged, or cached.
  Status GrowLog(const Claim& claim, uint64_t space);
  bool GrowCache(const Claim& claim, uint64_t space);

  // Removes the file, and only then frees its space.
  Status Discard(const Claim& claim);

  // Evicts blobs until that has freed `space` or none is left. Returns what it freed.
  uint64_t Shed(uint64_t space);

  // Evicts until the capacity and kMaxCachedBlobs are kept, as far as it can.
  void Trim();

  void NoteRead(BlobId blob);
  void SetPinned(std::set<BlobId> blobs);
  bool pinned(BlobId blob);
  std::vector<BlobId> Cached();
  CacheUsage usage();

 private:
  struct Record {
    BlobId id{};
    Residence state;
    bool claimed = false;
    std::shared_ptr<BlobFile> file;
    uint64_t file_used = 0;
  };
  using Lock = std::unique_lock<std::mutex>;

  void Release(Record& record);

  // All below need mutex_. Those that take the lock let go of it for a while.
  bool IsPinned(const Record& record) const;
  void Count(const Record& record, bool add);
  void Reorder(const Record& record);
  void Update(Record& record, const Residence& state);
  void Grant(Record& record, Residence::Kind kind, uint64_t space);
  bool Fits(uint64_t space) const { return usage_.log + usage_.cached + space <= usage_.capacity; }
  Record* NextVictim();     // Free to be evicted now.
  Record* ClaimedVictim();  // Could be evicted after a wait.
  Record* PinnedVictim();   // Claimed or not.
  Status RemoveFile(Lock& lock, Record& record);
  Status Evict(Lock& lock, Record& victim);

  Env& env_;
  const Path directory_;
  Clock& clock_;

  std::mutex mutex_;
  std::condition_variable released_;
  std::unordered_map<BlobId, Record> records_;
  std::set<BlobId> pins_;
  EvictionOrder order_;  // Has the blobs that are neither logged nor pinned.
  CacheUsage usage_;
  uint64_t cached_count_ = 0;
  size_t removals_ = 0;  // Under way.
  std::vector<Record*> open_;
  uint64_t file_uses_ = 0;
};

}  // namespace archivefs
