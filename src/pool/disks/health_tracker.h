#pragma once

#include <atomic>
#include <map>
#include <set>
#include <vector>

#include "base/mutex.h"
#include "pool/disks/disk_map.h"
#include "pool/disks/group_lease.h"
#include "pool/disks/retry_schedule.h"
#include "pool/ondisk/disk_store.h"
#include "pool/runtime/disk_watches.h"
#include "pool/runtime/platform.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Checks the disks' labels at the start of each lease, and keeps each disk's condition in the
// catalog. Thread-safe. Every call takes the MetaStore's lock.
class DiskHealthTracker {
 public:
  DiskHealthTracker(const PoolId& pool, const LiveConfig& config, MetaStore& meta, DiskMap& map,
                    DiskWatches& watches, const Platform& platform, PoolEvents& events);

  // Reads the labels in those of the `expected` slots that `lease` has started, and records which
  // disks are present, absent or in another slot than before. `power` is by slot, and explains the
  // disks that did not start. Returns the stores of the group's disks that were found. A slow or
  // hung disk is left alone, unless its test write is due.
  CheckedDisks VerifyDisks(GroupId group, const Lease& lease, const std::vector<Slot>& expected,
                           const std::vector<DiskPowerStatus>& power);

  // Marks a disk as unwritable, or as slow if `error` is kTimedOut. It gets no new shards until a
  // test write succeeds in good time.
  void ReportWriteFailure(DiskId disk, const Error& error);

  struct Review {
    std::set<GroupId> to_retry;  // These have a slow or hung disk whose test write is due.
    Instant next = kNever;       // When to look again, if no watch reports a change before.
  };
  // Records the disks that their watches have found slow or hung. Touches no disk.
  Review ReviewWatches();
  // Makes the next lease try every unwritable, slow and hung disk, as after the operator's repairs.
  void RetryTroubledDisks();
  // For when a group has too few disks for any stripe without its slow ones. They are tried at the
  // next lease, and for a while only the timeout applies to them. Returns whether there are any.
  bool TolerateSlowDisks();
  // Rises whenever a slow or hung disk is taken back. Takes no lock.
  const std::atomic<uint64_t>& disks_taken_back() const { return disks_taken_back_; }

  // A cache directory may have been put back from an old copy, and its catalog must then delete
  // nothing: it would take the shards of newer files for garbage. A newer catalog has left a backup
  // on some group, so the catalog is known to be current once every group has been leased since the
  // pool was opened. These are the groups that are still to be looked at.
  std::vector<GroupId> UnverifiedGroups();
  bool IsCatalogCurrent() { return UnverifiedGroups().empty(); }

  // Makes the next lease compare the disk with the catalog again, as it may have been swapped while
  // it slept. Takes no lock but the tracker's own.
  void NotePowerChange(Slot slot, PowerState state);

 private:
  struct Probe;

  bool TakeTurn(Probe& probe, DiskId disk);
  Probe PlanProbe(Slot slot, const Path& path);
  void RunProbe(Probe& probe);
  bool LooksOld(const Probe& probe, DiskId id, const DiskStore& store);
  Status CheckForOldImage(DiskId id, const DiskStore& store, uint64_t expected_backup);
  void MarkLate(Catalog& catalog, DiskId id, const DeviceWatch& watch);
  DeviceWatch* WatchOf(DiskId disk);
  Status FollowMove(Catalog& catalog, const Probe& probe);
  void MarkOnline(Catalog& catalog, const Probe& probe);
  void MarkOffline(Catalog& catalog, const Probe& probe);
  void SetCondition(Catalog& catalog, DiskId disk, DiskCondition condition,
                    const std::string& problem);

  const PoolId pool_;
  const LiveConfig& config_;
  MetaStore& meta_;
  DiskMap& map_;
  DiskWatches& watches_;
  Executor& executor_;
  Clock& clock_;
  PoolEvents& events_;
  RetrySchedule retries_;
  std::atomic<uint64_t> disks_taken_back_ = 0;

  Mutex mutex_;
  // When each disk's backups were last compared with the catalog.
  std::map<DiskId, Instant> compared_at_ GUARDED_BY(mutex_);
  // The disks that have been compared at least once, and those that have been looked for in vain.
  std::set<DiskId> ever_compared_ GUARDED_BY(mutex_);
  std::set<DiskId> looked_for_ GUARDED_BY(mutex_);
  std::set<GroupId> verified_groups_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
