#pragma once

#include <map>
#include <vector>

#include "base/mutex.h"
#include "pool/disks/disk_map.h"
#include "pool/disks/energy.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Keeps each wake-up and each change of a disk's power state in the catalog. Thread-safe. Every
// call but RestTimeOf takes the MetaStore's lock.
//
// While the pool is open, time is measured with the monotonic clock. Only the time for which it was
// closed comes from the wall clock, and that is left out if it is implausible.
class PowerHistory {
 public:
  PowerHistory(MetaStore& meta, const DiskMap& map, Clock& clock);

  // Fills in `options` for a new spin manager, with each disk's last known state and its spin-ups
  // of the last 24 hours.
  Status Restore(const Config& config, SpinManager::Options& options) const;

  // These two ignore failures, because a catalog that cannot be written has reported that already.
  void RecordWake(const std::vector<Slot>& slots, const WakeCause& cause);
  void RecordPower(Slot slot, PowerState state);

  // While the pool is not open, the disk is assumed to stay in its last recorded state.
  RestTime RestTimeOf(const Disk& disk) const;

 private:
  int64_t SecondsOpen() const;
  int64_t SecondsSincePowerChange(const Disk& disk) const;
  void EnterPowerState(Disk& disk, PowerState state);

  MetaStore& meta_;
  const DiskMap& map_;
  Clock& clock_;
  const Timestamp opened_time_;
  const Instant opened_at_;
  int64_t created_ = 0;  // When the pool was made, or 0 if that is unknown.

  mutable Mutex mutex_;
  // For each disk whose `power_since` this process has set, what SecondsOpen was then.
  std::map<DiskId, int64_t> changed_at_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
