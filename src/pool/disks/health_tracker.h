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

  // A cache directory may have been put back from an old copy, and its catalog must then delete
  // nothing: it would take the shards of newer files for garbage. A newer catalog has left a backup
  // on some group, so the catalog is known to be current once every group has been leased since the
  // pool was opened. These are the groups that are still to be looked at.
  std::vector<GroupId> UnverifiedGroups();
  bool IsCatalogCurrent() { return UnverifiedGroups().empty(); }

  // Makes the next lease compare the disk with the catalog again, as it may have been swapped while
  // it slept. Takes no lock but the tracker's own.
  void NotePowerChange(Slot slot);

 private:
  struct Probe;

  Probe ProbeSlot(Slot slot, const Path& path);
  Status CheckForOldImage(DiskId id, const DiskStore& store, uint64_t expected_backup,
                          uint64_t newest_backup);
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
  // When each disk's backups were last compared with the catalog.
  std::map<DiskId, Instant> compared_at_ GUARDED_BY(mutex_);
  // The disks that have been compared at least once, and those that have been looked for in vain.
  std::set<DiskId> ever_compared_ GUARDED_BY(mutex_);
  std::set<DiskId> looked_for_ GUARDED_BY(mutex_);
  std::set<GroupId> verified_groups_ GUARDED_BY(mutex_);
  // The unwritable disks, and when a write to each may be tried again.
  std::map<DiskId, Instant> retry_after_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
