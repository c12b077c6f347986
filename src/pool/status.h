// The state of the pool. Nothing here touches a data disk.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "pool/disks/energy.h"
#include "pool/disks/losses.h"
#include "pool/disks/margins.h"
#include "pool/maintenance/group_shape.h"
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
  uint64_t errors = 0;       // Damaged shards and failed writes, ever.
  uint64_t wakes_today = 0;  // Since midnight, local time.
  RestTime rest;
  std::vector<std::string> domains;
  std::optional<std::string> enclosure;  // The innermost.
  std::string smart;                     // The last SMART reading, as the catalog stores it.
  Timestamp smart_time;
  // As the catalog has it, except that an unmounted disk is kMissing.
  DiskCondition condition = DiskCondition::kOk;
  bool unmounted = false;
  std::string problem;                 // The reason for the condition.
  std::optional<Timestamp> last_seen;  // Empty if it is unknown.
  uint64_t damaged_shards = 0;         // Not yet repaired.
};

struct GroupReport {
  GroupId id{};
  std::optional<Timestamp> oldest_scrub;  // Empty if it holds no data.
  GroupProtection protection;
  StripeReport stripes;
  bool retiring = false;
};

// The kind of a problem. The Notifier uses it, with Problem::subject, to report each problem only
// once.
enum class Concern { kOther, kDisk, kSmart, kCache, kDamage, kLoss, kUnprotected, kLowSpace };

struct Problem {
  Health severity = Health::kDegraded;  // kOk for a mere notice.
  std::string what;
  std::string cure;  // What to do or type.
  Concern concern = Concern::kOther;
  std::string subject;  // The disk or directory, if it is about one.
};

struct SnapshotTotals {
  uint64_t count = 0;
  uint64_t bytes = 0;               // What deleting all of them would free.
  std::vector<std::string> oldest;  // The names of the first few.
};

struct PoolStatus {
  Health health = Health::kOk;
  std::vector<Problem> problems;  // The worst first. None names a file of the pool.
  LostFiles lost;                 // The first few.
  std::string pool_id;
  // How many more disks may fail before any cold data is lost, in the worst group that holds data.
  // It is 0 if a file is lost already.
  uint32_t failures_survivable = 0;
  SpaceTotals space;
  SnapshotTotals snapshots;
  uint64_t files = 0;
  uint64_t unprotected_bytes = 0;              // File data that is only in the log.
  std::optional<Timestamp> unprotected_since;  // Of that, or of names and attributes.
  uint64_t reclaimable_bytes = 0;              // Deleted data that compaction would free.
  std::optional<Timestamp> oldest_scrub;       // Empty if nothing is cold.
  bool scrub_age_is_known = true;              // See ScrubAge::is_known.
  // After the loss of all caches, `recover` would give the tree as of this time or later. It is the
  // present if everything is under parity.
  Timestamp recovery_time;
  CacheUsage cache;
  std::vector<MirrorStatus> cache_directories;
  std::vector<DiskReport> disks;
  std::vector<GroupReport> groups;
  EnergyEstimate energy;
  std::vector<Activity> activities;

  // Inserts a problem in order of severity, and updates `health`.
  void Add(Problem problem);
};

// Its cost does not grow with the number of files, and it holds the MetaStore's lock only briefly.
Result<PoolStatus> GetStatus(Pool& pool);

// How long data may go without parity before that is a problem.
Duration UnprotectedLimit(const Config& config);

// `word` as it must be typed in a shell.
std::string ShellWord(std::string_view word);

}  // namespace archivefs
