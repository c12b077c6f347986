// What is on the data disks, going by their labels alone: for a pool that has no catalog.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "config/config.h"
#include "pool/ondisk/backup_files.h"
#include "pool/ondisk/disk_store.h"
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
  std::vector<uint64_t> shards;  // Each one's attempt plus its index, sorted. Attempts are random.

  bool HasShard(uint64_t attempt, uint32_t index) const;
};

// Writes to no disk, and reaches them through leases only.
class DiskScan {
 public:
  DiskScan(Config config, Platform platform, const OpContext& op);
  ~DiskScan();  // Puts the disks to sleep.

  // For `strays`: paths that were put in free slots by guess. Reads their labels one at a time, and
  // moves each to the slot of its name, so that its own domains and power method apply.
  Status Identify(std::span<const Path> strays, const PoolId& pool);

  // Looks at `paths`, which the configuration has, waking as many at once as the limits allow.
  // Without `pool` it goes by the majority, and fails if there is none. Call it once.
  Status Scan(std::span<const Path> paths, std::optional<PoolId> pool);

  const Config& config() const { return config_; }
  const Platform& platform() const { return platform_; }
  const PoolId& pool() const { return pool_; }
  const std::map<DiskId, ScannedDisk>& disks() const { return disks_; }
  const std::map<Path, Error>& troubles() const { return troubles_; }  // The rest of the paths.
  const std::vector<std::string>& warnings() const { return warnings_; }
  std::map<GroupId, std::vector<BackupName>> Backups() const;  // Oldest first.

  struct AwakeGroup {
    DiskStores stores;
    std::unique_ptr<Lease> lease;
  };
  Result<AwakeGroup> Wake(GroupId group);  // It may lack some of the disks, or all.

  // Puts the disks to sleep. Says, by slot, which of them are.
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
  PoolId pool_;
  std::map<DiskId, ScannedDisk> disks_;
  std::map<Path, Error> troubles_;
  std::vector<std::string> warnings_;
  bool woke_disks_ = false;
  std::unique_ptr<SpinManager> spin_;
};

std::vector<Path> DiskPathsOf(const Config& config);

}  // namespace archivefs
