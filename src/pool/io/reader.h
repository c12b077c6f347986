// The read path: extents, then the log or the cache, then the group that has the blob.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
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

// Thread-safe.
class Reader {
 public:
  // Gets all the bytes asked for, short only at the end of the file. They last for the call.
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

  // Calls `done` exactly once. If the bytes are at hand it does so before it returns, and returns
  // nothing. Otherwise the read is parked, holding no thread, lock or buffer, and is answered from
  // another thread within a bounded time, perhaps before this returns. A program that may not
  // wake a disk gets EPERM where that would be needed.
  Cancel Read(const ReadRequest& request, Done done);

  // Read, and wait.
  Result<std::string> ReadNow(const ReadRequest& request);

 private:
  class ParkedRead;
  struct Gathered;

  Result<Gathered> Gather(const ReadRequest& request, MutableBytes buffer);
  Result<std::optional<Gathered>> GatherOnce(const ReadRequest& request, MutableBytes buffer);

  MetaStore& meta_;
  const LiveConfig& config_;
  BlobStore& store_;
  ColdReadQueue& cold_reads_;
  ProcessTable& processes_;
  // Shared with parked reads, which a late Cancel can keep alive past this.
  const std::shared_ptr<std::atomic<uint64_t>> kept_bytes_ =
      std::make_shared<std::atomic<uint64_t>>();
  ReadAhead read_ahead_;
};

}  // namespace archivefs
