// Groups reads into streams, so that ReadAhead can tell sequential reading from random access.
#pragma once

#include <map>
#include <memory>
#include <optional>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/ids.h"
#include "pool/runtime/process.h"

namespace archivefs {

// One read of stored bytes.
struct FileUse {
  InodeId file{};
  uint64_t file_size = 0;
  Range range;
  BlobId blob{};  // The blob of the first stored byte that was read.
  uint32_t thread = 0;
  uint32_t uid = 0;
};

// A series of related reads. Only a read of cold data starts a stream.
struct Stream {
  // What read-ahead has done for the stream in one group.
  struct GroupState {
    uint64_t spin_ups = 0;      // The group's spin-up count at the stream's last read there.
    InodeId top{};              // Bounds::top of the last plan.
    uint64_t next_plan_at = 0;  // The same plan is not made again until `bytes` reaches this.
    std::weak_ptr<void> job;    // The PrefetchJob, while it is queued or running.
  };

  Instant last_use;
  uint32_t thread = 0;  // Of the last read.
  uint64_t bytes = 0;   // Read so far.
  uint32_t files = 0;   // Files of which at least half has been read.
  Range span;           // For a stream within a file, the range that its reads cover.

  // ReadAhead and its PrefetchJobs set the remaining members.
  uint64_t unread = 0;                // Bytes prefetched, and not yet read.
  bool wants_more = false;            // It could use more of the cache than it got.
  bool woke_twice = false;            // A group has had to start for it a second time.
  InodeId top{};                      // All of its cold files are below this.
  std::optional<uint64_t> refill_at;  // A read up to this offset starts the next prefetch.
  std::map<GroupId, GroupState> groups;

  bool IsSequential() const;  // For a stream within a file.
};

// The tables of all streams. A read can belong to a stream of each of the three kinds in Found. Not
// thread-safe.
class Streams {
 public:
  static constexpr size_t kMaxStreams = 256;  // For each kind. The least recently used is dropped.

  // A stream within a file is sequential once it has read this much, which is more than the kernel
  // reads ahead by itself for any one access.
  static constexpr uint64_t kSequentialBytes = 5 * kMiB;

  // After this long without a read, a stream loses its share of the cache, and the next read of its
  // process starts a new stream.
  static constexpr Duration kIdleTimeout = 10min;

  explicit Streams(ProcessTable& processes) : processes_(processes) {}

  // The streams that a read is part of. Any may be null.
  struct Found {
    std::shared_ptr<Stream> in_file;     // Neighbouring bytes, whoever reads them.
    std::shared_ptr<Stream> in_blob;     // Whole small files of one blob, whoever reads them.
    std::shared_ptr<Stream> of_process;  // One file after another.
  };

  // Starts those streams for a read of cold data that do not exist yet.
  void Open(const FileUse& use, uint32_t process, Instant now);

  Found Find(const FileUse& use) const;

  // Finds the read's streams, and adds the read to each.
  Found Count(const FileUse& use, Instant now);

  // What the other active streams need of the cache: their prefetched bytes that are still unread,
  // and how many of them want more.
  struct Claims {
    uint64_t unread = 0;
    uint64_t wants_more = 0;
  };
  Claims OthersThan(const Stream& stream, Instant now) const;

 private:
  struct Thread {
    Instant last_use;
    uint32_t process = 0;
    InodeId file{};
    uint64_t bytes = 0;  // Of that file.
    bool file_is_counted = true;
  };
  using Table = std::multimap<uint64_t, std::shared_ptr<Stream>>;

  static Stream& Insert(Table& table, uint64_t key, Instant now);
  static void CountFile(const FileUse& use, Thread& thread, Stream& stream);

  ProcessTable& processes_;
  Table by_file_;
  Table by_blob_;
  Table by_process_;
  std::map<uint32_t, Thread> threads_;
};

}  // namespace archivefs
