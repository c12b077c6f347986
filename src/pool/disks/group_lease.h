#pragma once

#include <map>
#include <memory>

#include "pool/ondisk/disk_store.h"
#include "spinmgr/spin_manager.h"

namespace archivefs {

// Keeps some or all disks of one group spinning, and hands out their stores. The label of each has
// been checked. Close all files before the lease is destroyed.
class GroupLease {
 public:
  GroupId group() const { return group_; }

  // The disks that are spinning and carry the right label.
  const DiskStores& stores() const { return stores_; }
  bool Has(DiskId disk) const { return stores_.contains(disk); }
  const DiskStore& store(DiskId disk) const { return stores_.at(disk); }

  // False if the lease lacks some disks only because they were left asleep.
  bool complete() const { return complete_; }

  // Whether another job has waited long enough for these disks to stop. Long work checks this
  // between steps, and then gives the lease up and queues for another.
  bool ShouldYield() const { return lease_->ShouldYield(); }

 private:
  friend class DiskManager;
  GroupLease() = default;

  GroupId group_{};
  bool complete_ = true;
  DiskStores stores_;
  std::unique_ptr<Lease> lease_;
};

// Keeps disks spinning that are not in the pool yet, so their labels are not checked.
class SlotLease {
 public:
  const DiskStore& store(Slot slot) const { return stores_.at(slot); }

 private:
  friend class DiskManager;
  SlotLease() = default;

  std::map<Slot, DiskStore> stores_;
  std::unique_ptr<Lease> lease_;
};

}  // namespace archivefs
