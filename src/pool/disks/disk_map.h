#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "base/mutex.h"
#include "meta/catalog.h"
#include "placement/layout.h"
#include "pool/ondisk/disk_label.h"
#include "pool/runtime/live_config.h"
#include "spinmgr/spin_manager.h"

namespace archivefs {

// The keys of the configuration that cannot change after `init`, as kLayoutSetting stores them.
std::string DescribeLayout(const PoolConfig& pool);
// Fails with kInvalid unless `config` has the layout that `made` describes.
Status CheckSameLayout(std::string_view made, const Config& config);

// Whether `label`, which is of this pool, is that of a disk that the catalog lists.
bool IsListed(const Catalog& catalog, const DiskLabel& label);

// Records that a disk has left the pool, and so has its group if that was its last disk.
Status MarkGone(Catalog& catalog, DiskId id);

// Which of the catalog's disks is in which slot of the configuration. A disk is known by its label,
// whereas paths, power and domains belong to the slot. Thread-safe.
class DiskMap {
 public:
  explicit DiskMap(const LiveConfig& config) : config_(config) {}

  // Gives each disk a slot, and records its path. Wakes nothing. kInvalid if the configuration does
  // not fit the pool.
  Status Load(Catalog& catalog);

  std::optional<Slot> SlotOf(DiskId disk) const;
  std::optional<DiskId> DiskAt(Slot slot) const;

  // Puts a disk in a slot, in place of any other disk, or in no slot. The caller holds the
  // MetaStore's lock, so that the map changes together with the catalog.
  void Assign(DiskId disk, std::optional<Slot> slot);

  // Moves a disk that has a slot to `slot`. Any disk that was there gets the slot that is vacated,
  // and is returned. The caller holds the MetaStore's lock.
  std::optional<DiskId> Swap(DiskId disk, Slot slot);

  // Works the groups' classes out anew and stores them. Call it after the disks or the limits have
  // changed. The scheduler derives its own classes, and needs no such call.
  Status UpdateClasses(Catalog& catalog) const;

  Layout LayoutOf(const Catalog& catalog) const;
  std::vector<Slot> SlotsOf(const Catalog& catalog, GroupId group) const;  // Sorted.

  // Whether every disk of the group spins, apart from those that are out of reach. `power` is by
  // slot.
  bool IsAwake(const Catalog& catalog, GroupId group,
               const std::vector<DiskPowerStatus>& power) const;

  // Whether the group is awake, or enough whole tiers spin to serve every read.
  bool CanRead(const Catalog& catalog, GroupId group,
               const std::vector<DiskPowerStatus>& power) const;

 private:
  const LiveConfig& config_;
  mutable Mutex mutex_;
  std::map<DiskId, Slot> slots_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
