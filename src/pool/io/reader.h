#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <stop_token>

#include "pool/io/cold_read_queue.h"
#include "pool/io/read_ahead.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

struct ReadRequest {
  InodeId inode{};
  uint64_t offset = 0;
  size_t size = 0;
  uint32_t pid = 0;  // The thread that asks.
  uint32_t uid = 0;
};

// The read path. It looks up a file's extents, and copies their bytes from the log or the read
// cache. If some are in neither, the read is *parked* in the ColdReadQueue until their group is
// awake. Thread-safe.
class Reader {
 public:
  // Receives all the bytes asked for, or fewer at the end of the file. They are valid only during
  // the call.
  using Done = std::function<void(Result<Bytes>)>;

  // Ends a parked read with kCancelled, unless it has been answered. It runs `done` on the calling
  // thread, so it must not be called from inside a FUSE interrupt callback.
  using Cancel = std::function<void()>;

  Reader(DiskArray& array, BlobStore& store, ColdReadQueue& cold_reads, ProcessTable& processes)
      : meta_(array.meta),
        config_(array.config),
        store_(store),
        cold_reads_(cold_reads),
        processes_(processes),
        read_ahead_(array, store, cold_reads, processes) {}

  // Calls `done` exactly once. If the bytes are in the log or the cache, it does so before it
  // returns, and returns an empty Cancel. Otherwise the read is parked, holding no thread or lock,
  // and is answered from another thread within a bounded time, perhaps before this returns.
  // A program that may not wake a disk gets EPERM where that would be needed.
  Cancel Read(const ReadRequest& request, Done done);

  // Calls Read, and waits for the answer.
  Result<std::string> ReadNow(const ReadRequest& request);

 private:
  class ParkedRead;
  struct PartialRead;

  Result<PartialRead> ReadFromCache(const ReadRequest& request, MutableBytes buffer);
  Result<std::optional<PartialRead>> TryReadFromCache(const ReadRequest& request,
                                                      MutableBytes buffer);

  MetaStore& meta_;
  const LiveConfig& config_;
  BlobStore& store_;
  ColdReadQueue& cold_reads_;
  ProcessTable& processes_;
  // The total size of the buffers that parked reads keep while they wait for a second group. It is
  // shared, because a late Cancel can keep a ParkedRead alive after the Reader is gone.
  const std::shared_ptr<std::atomic<uint64_t>> kept_bytes_ =
      std::make_shared<std::atomic<uint64_t>>();
  ReadAhead read_ahead_;
};

}  // namespace archivefs
