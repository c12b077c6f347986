#pragma once

#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "config/config.h"
#include "meta/catalog.h"
#include "pool/ondisk/backup_files.h"
#include "pool/ondisk/disk_store.h"
#include "pool/runtime/disk_watches.h"
#include "pool/runtime/op_context.h"
#include "pool/runtime/platform.h"

namespace archivefs {

struct ScannedDisk {
  Slot slot = 0;
  Path path;
  DiskLabel label;
  std::vector<BackupName> backups;  // Oldest first.
  uint64_t backup_bytes = 0;
  uint64_t highest_blob = 0;
  // For each shard file, its attempt plus its index, sorted. Attempts are random 64-bit numbers, so
  // the sum identifies a shard.
  std::vector<uint64_t> shards;

  bool HasShard(uint64_t attempt, uint32_t index) const;
};

// Finds out what is on the data disks from their labels and file names alone, for a pool that has
// no usable catalog. It writes to no disk, and reaches them only through leases.
class DiskScan {
 public:
  DiskScan(Config config, Platform platform, const OpContext& op);
  ~DiskScan();  // Puts the disks to sleep.

  // `unlisted` has the paths that the configuration did not list, and that FindConfig put in free
  // slots by guess. This reads their labels one at a time, and moves each path to the slot with the
  // label's name, so that the disk's own domains and power method apply.
  Status Identify(std::span<const Path> unlisted, const PoolId& pool);

  // Looks at `paths`, which the configuration has, waking as many at once as the limits allow.
  // Without `pool`, it takes the pool that most disks belong to, and fails on a tie. Call it once.
  Status Scan(std::span<const Path> paths, std::optional<PoolId> pool);
  // Forgets each disk whose number `catalog` has given to another disk (see DiskLabel::token).
  void KeepListed(const Catalog& catalog);

  const Config& config() const { return config_; }
  const Platform& platform() const { return platform_; }
  const PoolId& pool() const { return pool_; }
  const std::map<DiskId, ScannedDisk>& disks() const { return disks_; }
  // For each path that has no disk of the pool, the reason.
  const std::map<Path, Error>& path_errors() const { return path_errors_; }
  const std::vector<std::string>& warnings() const { return warnings_; }
  std::map<GroupId, std::vector<BackupName>> Backups() const;  // Oldest first.

  struct AwakeGroup {
    DiskStores stores;
    std::unique_ptr<Lease> lease;
  };
  Result<AwakeGroup> Wake(GroupId group);  // The result may lack some or all of the disks.

  // Puts the disks to sleep. Returns, by slot, which of them are in standby.
  std::vector<bool> Sleep();

 private:
  Result<std::unique_ptr<Lease>> LeaseSlots(GroupId group, const std::vector<Slot>& slots);
  std::vector<std::vector<Slot>> Batches(const std::vector<Slot>& slots) const;
  Slot SlotAt(const Path& path) const;
  void Admit(ScannedDisk disk);
  void Ignore(const Path& path, const std::string& why);

  Config config_;
  const OpContext& op_;
  std::unique_ptr<ThreadPool> own_executor_;
  Platform platform_;
  std::optional<DiskWatches> watches_;
  PoolId pool_;
  std::map<DiskId, ScannedDisk> disks_;
  std::vector<ScannedDisk> same_number_;  // Other disks with the number of one in disks_.
  std::map<Path, Error> path_errors_;
  std::vector<std::string> warnings_;
  bool woke_disks_ = false;
  std::unique_ptr<SpinManager> spin_;  // Made for the first lease.
};

std::vector<Path> DiskPathsOf(const Config& config);

}  // namespace archivefs
