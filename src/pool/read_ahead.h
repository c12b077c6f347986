// Recalls what sequential readers will want next, while their group is awake. docs/reading.md gives
// the rules.
#pragma once

#include <memory>
#include <mutex>
#include <optional>

#include "pool/forecast.h"
#include "pool/recaller.h"
#include "pool/streams.h"

namespace archivefs {

// Thread-safe. Its lock is never held while the ledger's is taken.
class ReadAhead {
 public:
  // Reading this many files through proves a scan. After a repeated wake, two do.
  static constexpr uint32_t kScanFiles = 4;

  ReadAhead(Ledger& ledger, BlobStore& store, Shelf& shelf, Recaller& recaller, Clock& clock)
      : ledger_(ledger), store_(store), shelf_(shelf), recaller_(recaller), clock_(clock) {}

  // A read is about to wait for a group.
  void NoteMiss(const FileUse& use, uint32_t process);

  // Such a read has got its bytes at `source`. Leaves an errand to do before the visit ends.
  void NoteServed(const FileUse& use, const ColdRange& source);

  // A read was answered from the cache. Wakes a group only for a film that is about to run dry.
  void NoteHit(const FileUse& use);

 private:
  class Errand;
  class Refill;

  struct Order {
    std::shared_ptr<Stream> stream;
    Forecast::Bounds bounds;
    std::optional<ColdRange> in_blob;  // In place of a forecast.
    bool refills = false;
  };

  Result<std::optional<Order>> Choose(const FileUse& use, const ColdRange& source);
  Result<std::optional<Order>> ChooseScan(const FileUse& use, std::shared_ptr<Stream> scan);
  static Order RestOfFile(const FileUse& use, std::shared_ptr<Stream> stream);
  void Start(const ColdRange& from, Order order);
  Status StartRefill(const FileUse& use, std::shared_ptr<Stream> stream);

  // How much may be recalled and unread for a stream. Hold the lock.
  uint64_t RoomFor(const Stream& stream);

  Ledger& ledger_;
  BlobStore& store_;
  Shelf& shelf_;
  Recaller& recaller_;
  Clock& clock_;
  std::mutex mutex_;
  Streams streams_;
};

}  // namespace archivefs
