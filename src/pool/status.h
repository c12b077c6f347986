// The state of the pool. Nothing here touches a data disk.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "pool/losses.h"
#include "pool/pool.h"

namespace archivefs {

enum class Health { kOk, kDegraded, kLost };
enum class DiskHealth { kOk, kMissing, kFailed, kRetiring };

struct DiskReport {
  std::string name;
  Path path;
  GroupId group{};
  DiskHealth health = DiskHealth::kOk;
  DiskPowerStatus power;
  uint64_t spin_ups = 0;
  uint64_t used_bytes = 0;
  uint64_t capacity_bytes = 0;
  uint64_t errors = 0;  // Damaged shards and failed writes, ever.
};

struct Problem {
  Health severity = Health::kDegraded;  // kOk for a mere notice.
  std::string what;
  std::string cure;  // What to do or type.
};

struct PoolStatus {
  Health health = Health::kOk;
  std::vector<Problem> problems;
  LostFiles lost;  // The first few.
  std::string pool_id;
  SpaceTotals space;
  uint64_t files = 0;
  uint64_t unprotected_bytes = 0;              // File data that is only in the log.
  std::optional<Timestamp> unprotected_since;  // Of that, or of names and attributes.
  uint64_t reclaimable_bytes = 0;              // Deleted data that compaction would free.
  std::optional<Timestamp> oldest_scrub;       // Empty if nothing is cold.
  CacheUsage cache;
  std::vector<MirrorStatus> cache_directories;
  std::vector<DiskReport> disks;
};

Result<PoolStatus> GetStatus(Pool& pool);

}  // namespace archivefs
