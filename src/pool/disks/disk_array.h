#pragma once

#include "base/executor.h"
#include "pool/disks/disk_manager.h"
#include "pool/disks/free_space.h"
#include "pool/disks/group_locks.h"
#include "pool/disks/mount_watch.h"
#include "pool/disks/space_accounting.h"

namespace archivefs {

// The parts that all work on the data disks needs. It has no Env, so code that is given only a
// DiskArray can reach a disk only through a lease.
struct DiskArray {
  const PoolId pool_id;
  Clock& clock;
  Executor& executor;
  PoolEvents& events;
  const LiveConfig& config;
  MetaStore& meta;
  DiskMap& map;
  DiskHealthTracker& health;
  DiskManager& manager;
  GroupLocks& locks;
  FreeSpaceProbe& free_space;
  SpaceAccounting& space;
  MountWatch& mounts;
};

}  // namespace archivefs
