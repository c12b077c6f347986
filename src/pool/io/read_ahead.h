#pragma once

#include <memory>
#include <optional>

#include "pool/io/cold_read_queue.h"
#include "pool/io/prefetch_job.h"
#include "pool/io/stream_tracker.h"

namespace archivefs {

// Detects sequential readers, and prefetches what they will want next while their group is awake.
// The Reader reports each read to it. docs/internals/read-ahead.md gives the rules. Thread-safe.
class ReadAhead {
 public:
  // A process that has read this many files counts as a *scan* of a tree. Two files are enough once
  // it has woken a group twice.
  static constexpr uint32_t kScanFiles = 4;

  ReadAhead(DiskArray& array, BlobStore& store, ColdReadQueue& cold_reads, ProcessTable& processes)
      : meta_(array.meta),
        config_(array.config),
        clock_(array.clock),
        store_(store),
        cold_reads_(cold_reads),
        processes_(processes),
        tracker_(store, array.clock, processes) {}

  // A read is about to wait for a group.
  void NoteMiss(const FileUse& use, uint32_t process);

  // A read that waited has got its bytes from `source`. This may add a PrefetchJob to the running
  // sweep.
  void NoteServed(const FileUse& use, const ColdRange& source);

  // A read was answered from the cache. This wakes a group only if the reader of one large file is
  // near the end of what has been prefetched.
  void NoteHit(const FileUse& use);

 private:
  class Refill;

  Result<std::optional<PrefetchRequest>> Choose(const FileUse& use, const ColdRange& source);
  Result<std::optional<PrefetchRequest>> ChooseScan(const FileUse& use,
                                                    std::shared_ptr<Stream> scan);
  static PrefetchRequest RestOfFile(const FileUse& use, std::shared_ptr<Stream> stream);
  void Start(const ColdRange& from, PrefetchRequest request);
  Status StartRefill(const FileUse& use, std::shared_ptr<Stream> stream);

  MetaStore& meta_;
  const LiveConfig& config_;
  Clock& clock_;
  BlobStore& store_;
  ColdReadQueue& cold_reads_;
  ProcessTable& processes_;
  StreamTracker tracker_;
};

}  // namespace archivefs
