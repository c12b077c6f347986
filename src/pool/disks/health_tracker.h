#pragma once

#include <map>
#include <set>
#include <vector>

#include "base/mutex.h"
#include "pool/disks/disk_map.h"
#include "pool/ondisk/disk_store.h"
#include "pool/runtime/platform.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Checks the disks' labels at the start of each lease, and keeps each disk's condition in the
// catalog. Thread-safe. Every call takes the MetaStore's lock.
class DiskHealthTracker {
 public:
  DiskHealthTracker(const PoolId& pool, const LiveConfig& config, MetaStore& meta, DiskMap& map,
                    const Platform& platform, PoolEvents& events);

  // Reads the labels in those of the `expected` slots that `lease` has started, and records which
  // disks are present, absent or in another slot than before. `power` is by slot, and explains the
  // disks that did not start. Returns the stores of the group's disks that were found.
  DiskStores VerifyDisks(GroupId group, const Lease& lease, const std::vector<Slot>& expected,
                         const std::vector<DiskPowerStatus>& power);

  // Marks a disk as unwritable. It gets no new shards until a test write succeeds.
  void ReportWriteFailure(DiskId disk, const Error& error);

 private:
  struct Probe;

  Probe ProbeSlot(Slot slot, const Path& path);
  Status FollowMove(Catalog& catalog, const Probe& probe);
  void MarkOnline(Catalog& catalog, const Probe& probe);
  void MarkOffline(Catalog& catalog, const Probe& probe);
  void SetCondition(Catalog& catalog, DiskId disk, DiskCondition condition,
                    const std::string& problem);

  const PoolId pool_;
  const LiveConfig& config_;
  MetaStore& meta_;
  DiskMap& map_;
  Env& env_;
  Clock& clock_;
  PoolEvents& events_;

  Mutex mutex_;
  // The disks whose backups have been compared with the catalog since they last came online.
  std::set<DiskId> backups_checked_ GUARDED_BY(mutex_);
  // The unwritable disks, and when a write to each may be tried again.
  std::map<DiskId, Instant> retry_after_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
