// Recalls what sequential readers will want next, while their group is awake.
// docs/internals/read-ahead.md gives the rules.
#pragma once

#include <memory>
#include <optional>

#include "pool/io/cold_read_queue.h"
#include "pool/io/prefetch_job.h"
#include "pool/io/stream_tracker.h"

namespace archivefs {

// Thread-safe.
class ReadAhead {
 public:
  // Reading this many files through proves a scan. After a repeated wake, two do.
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

  // Such a read has got its bytes at `source`. Leaves an errand to do before the visit ends.
  void NoteServed(const FileUse& use, const ColdRange& source);

  // A read was answered from the cache. Wakes a group only for a film that is about to run dry.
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
