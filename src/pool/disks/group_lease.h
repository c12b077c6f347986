#pragma once

#include <atomic>
#include <map>
#include <memory>

#include "base/device_watch.h"
#include "pool/ondisk/disk_store.h"
#include "spinmgr/spin_manager.h"

namespace archivefs {

// What the DiskHealthTracker has found in the slots of a lease.
struct CheckedDisks {
  DiskStores stores;
  DiskStores slow_stores;
  std::map<DiskId, const DeviceWatch*> watches;  // For the disks of both kinds.
};

// Keeps some or all disks of one group spinning, and hands out their stores. The label of each has
// been checked. Close all files before the lease is destroyed.
class GroupLease {
 public:
  GroupId group() const { return group_; }

  // The disks that are spinning, carry the right label, and were not slow when the lease began.
  const DiskStores& stores() const { return disks_.stores; }
  bool Has(DiskId disk) const { return disks_.stores.contains(disk); }
  const DiskStore& store(DiskId disk) const { return disks_.stores.at(disk); }

  // These three also cover the slow disks, whose labels have not been checked. Such a disk is only
  // for reading shards, which identify themselves, where parity cannot stand in for it.
  bool CanRead(DiskId disk) const { return disks_.watches.contains(disk); }
  const DiskStore& store_to_read(DiskId disk) const {
    return Has(disk) ? store(disk) : disks_.slow_stores.at(disk);
  }
  const DeviceWatch& watch(DiskId disk) const { return *disks_.watches.at(disk); }

  // False if the lease lacks some disks only because they were left asleep.
  bool complete() const { return complete_; }

  // Whether a disk of the group has been copied to a new one since the lease began. The store that
  // the lease has for it is then the old disk's, and must not be written.
  bool is_outdated() const { return *disks_copied_ != copied_before_; }

  // Whether another job has waited long enough for these disks to stop, a slow or hung disk has
  // been taken back, or the lease is outdated. Long work checks this between steps, and then gives
  // the lease up and queues for another.
  bool ShouldYield() const {
    return lease_->ShouldYield() || *disks_taken_back_ != taken_back_before_ || is_outdated();
  }

 private:
  friend class DiskManager;
  GroupLease() = default;

  GroupId group_{};
  bool complete_ = true;
  CheckedDisks disks_;
  const std::atomic<uint64_t>* disks_taken_back_ = nullptr;
  uint64_t taken_back_before_ = 0;
  const std::atomic<uint64_t>* disks_copied_ = nullptr;
  uint64_t copied_before_ = 0;
  std::unique_ptr<Lease> lease_;
};

// Keeps disks spinning that are not in the pool yet, so their labels are not checked.
class SlotLease {
 public:
  const DiskStore& store(Slot slot) const { return stores_.at(slot); }
  bool ShouldYield() const { return lease_->ShouldYield(); }

 private:
  friend class DiskManager;
  SlotLease() = default;

  std::map<Slot, DiskStore> stores_;
  std::unique_ptr<Lease> lease_;
};

}  // namespace archivefs
