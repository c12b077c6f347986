#pragma once

#include <optional>
#include <vector>

#include "base/fair_mutex.h"
#include "pool/disks/disk_array.h"
#include "pool/io/writer.h"
#include "pool/maintenance/repack.h"
#include "pool/maintenance/repair.h"

namespace archivefs {

// The logged blobs that have something left to destage, oldest first.
Result<std::vector<Blob>> WaitingBlobs(const Catalog& catalog);

enum class DestageScope {
  // Full blobs only, because the writers are still at work. This counts as kAll once half a log's
  // worth has been written since the recovery point.
  kSealed,
  // Open blobs too. This advances the recovery point, and backs the catalog up even if the log is
  // empty.
  kAll,
};

// Moves the write log onto the data disks. DestageScheduler decides when. Thread-safe; one destage
// runs at a time.
//
// It keeps to one group for as long as it can, so that a tree that is copied in can be read back
// with one wake. That group is the *current group*.
class Destager {
 public:
  Destager(DiskArray& array, BlobStore& store, Writer& writer, Repacker& repacker,
           BlobRepairer& repairer)
      : array_(array), store_(store), writer_(writer), repacker_(repacker), repairer_(repairer) {}

  // Destages what is in the log now, going from group to group as they fill or fail, and backs the
  // catalog up to each group that it writes. Makes room by compaction where it has to. Returns the
  // bytes destaged. With `only`, it uses just that group, and fails with kGroupAsleep rather than
  // wake it.
  Result<uint64_t> Destage(DestageScope scope, const OpContext& op,
                           std::optional<GroupId> only = {});

  // Destages all that was written before the call, and backs the catalog up. On success that
  // survives the loss of every cache directory and of `parity` disks in each group. Wakes nothing
  // if there is nothing to do. Returns the bytes destaged.
  Result<uint64_t> Flush(const OpContext& op);

  // Waits for a running destage to end, and holds back the next while the guard lives.
  Result<FairMutex::Guard> Pause(const std::stop_token& stop) { return mutex_.Lock(stop); }

  // These two take the guard from Pause, as proof that no destage is running.
  std::optional<GroupId> current_group(const FairMutex::Guard& /*paused*/) const {
    return current_group_;
  }
  void ForgetCurrentGroup(const FairMutex::Guard& /*paused*/) { current_group_.reset(); }

 private:
  DiskArray& array_;
  BlobStore& store_;
  Writer& writer_;
  Repacker& repacker_;
  BlobRepairer& repairer_;
  FairMutex mutex_;  // Guards current_group_.
  std::optional<GroupId> current_group_;
};

}  // namespace archivefs
