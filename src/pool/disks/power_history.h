#pragma once

#include <vector>

#include "pool/disks/disk_map.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Keeps each wake-up and each change of a disk's power state in the catalog. Thread-safe. Every
// call takes the MetaStore's lock.
class PowerHistory {
 public:
  PowerHistory(MetaStore& meta, const DiskMap& map, Clock& clock)
      : meta_(meta), map_(map), clock_(clock) {}

  // Fills in `options` for a new spin manager, with each disk's last known state and its spin-ups
  // of the last 24 hours.
  Status Restore(const Config& config, SpinManager::Options& options) const;

  // These two ignore failures, because a catalog that cannot be written has reported that already.
  void RecordWake(const std::vector<Slot>& slots, const WakeCause& cause);
  void RecordPower(Slot slot, PowerState state);

 private:
  MetaStore& meta_;
  const DiskMap& map_;
  Clock& clock_;
};

}  // namespace archivefs
