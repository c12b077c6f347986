// Tells sequential use from stray reads.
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
  BlobId blob{};  // That of its first stored byte.
  uint32_t thread = 0;
  uint32_t uid = 0;
};

// Reads that belong together. One starts only at a read of cold data.
struct Stream {
  // What read-ahead has done for it in one group.
  struct GroupState {
    uint64_t spin_ups = 0;      // The group's, when it was last there.
    InodeId top{};              // Of the last forecast.
    uint64_t next_plan_at = 0;  // The same forecast is not repeated until `bytes` reaches this.
    std::weak_ptr<void> job;
  };

  Instant last_use;
  uint32_t thread = 0;  // Of the last read.
  uint64_t bytes = 0;   // Read so far.
  uint32_t files = 0;   // Read through so far.
  Range span;           // Within a file: from its lowest byte to its highest.

  // The rest is read-ahead's to set.
  uint64_t unread = 0;                // Recalled for it, less what it has read since.
  bool wants_more = false;            // It could use more of the cache than it got.
  bool woke_twice = false;            // A group has had to start for it a second time.
  InodeId top{};                      // All of its cold files are below this.
  std::optional<uint64_t> refill_at;  // Reading up to here calls for more.
  std::map<GroupId, GroupState> groups;

  bool IsSequential() const;  // For a stream within a file.
};

// Not thread-safe.
class Streams {
 public:
  static constexpr size_t kMaxStreams = 256;  // Of each kind. The longest unused makes way.

  // More than the kernel reads ahead by itself for any one access.
  static constexpr uint64_t kSequentialBytes = 5 * kMiB;

  // After this long without a read a stream has no claim on the cache, and a process starts afresh.
  static constexpr Duration kPatience = 10min;

  explicit Streams(ProcessTable& processes) : processes_(processes) {}

  // The streams that a read is part of. Any may be null.
  struct Found {
    std::shared_ptr<Stream> in_file;     // Neighbouring bytes, whoever reads them.
    std::shared_ptr<Stream> in_blob;     // Whole small files of one blob, whoever reads them.
    std::shared_ptr<Stream> of_process;  // One file after another.
  };

  // Makes the streams that a read of cold data lacks.
  void Open(const FileUse& use, uint32_t process, Instant now);

  Found Find(const FileUse& use) const;

  // Find, and add the read to each.
  Found Count(const FileUse& use, Instant now);

  // The claims of all streams but one.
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
    bool through = true;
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
