#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <vector>

#include <map>
#include "base/mutex.h"
#include "pool/disks/disk_map.h"
#include "pool/disks/group_lease.h"
#include "pool/disks/health_tracker.h"
#include "pool/disks/power_history.h"
#include "pool/runtime/op_context.h"
#include "pool/runtime/platform.h"

namespace archivefs {

// Hands out leases, which are the only way to the data disks of an open pool. It asks the spin
// manager to start the disks, and the DiskHealthTracker to check them. Thread-safe.
//
// Calls take the MetaStore's lock unless they say otherwise. Never wait for a lease while holding
// another, as the two may be unable to spin together.
class DiskManager {
 public:
  // Starts the spin manager, and wakes nothing.
  static Result<std::unique_ptr<DiskManager>> Open(LiveConfig& config, MetaStore& meta,
                                                   const DiskMap& map, DiskHealthTracker& health,
                                                   DiskWatches& watches, const Platform& platform,
                                                   PoolEvents& events);

  // Wakes a group, and waits for it. The lease lacks the disks that did not start or failed the
  // check of their label, which may be all. `bytes` is the expected amount of I/O.
  Result<GroupLease> Wake(GroupId group, Priority priority, const OpContext& op,
                          uint64_t bytes = 0);

  // Wakes a group for reads, of which the oldest has been waiting since `since`.
  Result<GroupLease> WakeForReads(GroupId group, Instant since, const OpContext& op);

  // Leases those of a group's disks that are spinning, if any are. Wakes nothing. The disks' idle
  // time starts again only if `counts_as_use`.
  std::optional<GroupLease> LeaseIfAwake(GroupId group, bool counts_as_use);

  // Wakes just these disks of a group, checks their labels, and lets go of them.
  Status SpinUpAndProbe(GroupId group, const std::vector<Slot>& slots, const OpContext& op);

  // Wakes, one after another, the groups that DiskHealthTracker::UnverifiedGroups names. Fails if
  // the catalog turns out to be an old copy, or too many disks of some group are away to tell.
  Status ProveCatalogCurrent(const OpContext& op);

  // For disks that have no label yet. Fails unless every one of them starts.
  Result<SlotLease> LeaseSlots(GroupId group, const std::vector<Slot>& slots, const OpContext& op,
                               Priority priority = Priority::kForeground);
  // Call this once a new disk has been labelled, as the one before it may have been slow or hung.
  void NoteNewDisk(const Path& path) { watches_.Renew(path); }

  // Makes the group's leases outdated. The caller holds the group's lock, and has given a disk's
  // slot the path of its copy.
  void NoteCopiedDisk(GroupId group) { ++DisksCopiedIn(group); }

  // Call this after groups have been added or have gone. The caller holds the MetaStore's lock.
  void CountGroups(const Catalog& catalog) { group_count_ = catalog.disks.PresentGroups().size(); }

  // Records the disks that have become slow or hung, and tries those whose test write is due if
  // they spin. Wakes nothing. Returns when to call it again, unless a watch reports a change.
  Instant FollowLateDisks();

  // Keeps these disks from stopping, as the present gear requires. The list replaces the previous
  // one. The caller must hold no lock.
  void SetDuty(const std::vector<Slot>& slots);

  // Switches to a new configuration. It must have all the slots that hold a disk of the pool, whose
  // paths may change.
  void Reconfigure(const Config& config);

  // Cancels all waiting for disks, and records their final power states, so that a disk that may be
  // spinning is not left on record as asleep.
  void Shutdown();

  // These take no lock.
  bool has_duty() const { return has_duty_; }
  const PowerHistory& history() const { return history_; }
  SpinManager& spin() const { return *spin_; }
  Duration longest_queue() const;  // How long a job may have to wait for its turn.

 private:
  DiskManager(LiveConfig& config, MetaStore& meta, const DiskMap& map, DiskHealthTracker& health,
              DiskWatches& watches, const Platform& platform, PoolEvents& events);

  Result<GroupLease> WakeGroup(JobRequest request, const OpContext& op);
  Result<std::unique_ptr<Lease>> Acquire(GroupId group, const std::vector<Slot>& slots,
                                         const OpContext& op,
                                         Priority priority = Priority::kForeground);
  Instant DeadlineFor(Priority priority) const;
  std::atomic<uint64_t>& DisksCopiedIn(GroupId group);
  GroupLease Verify(GroupId group, std::unique_ptr<Lease> lease, const std::vector<Slot>& expected);
  void OnPowerChange(Slot slot, PowerState state);

  LiveConfig& config_;
  MetaStore& meta_;
  const DiskMap& map_;
  DiskHealthTracker& health_;
  DiskWatches& watches_;
  Clock& clock_;
  PoolEvents& events_;
  std::atomic<size_t> group_count_;
  Mutex mutex_;
  std::map<GroupId, std::atomic<uint64_t>> disks_copied_ GUARDED_BY(mutex_);
  PowerHistory history_;
  std::atomic<bool> has_duty_ = false;
  std::unique_ptr<SpinManager> spin_;  // Declared last, because its callbacks use the rest.
};

}  // namespace archivefs
