// Brings back a pool whose cache directories are lost, damaged or out of date.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "config/config.h"
#include "pool/disks/losses.h"
#include "pool/recovery/rollback.h"
#include "pool/runtime/op_context.h"
#include "pool/runtime/platform.h"

namespace archivefs {

enum class RecoverySource {
  kNothingToDo,  // Every cache directory was sound and current.
  kMirror,       // Some were refilled from another.
  kDisks,        // The catalog was restored from its backups.
};

struct RecoverReport {
  RecoverySource source = RecoverySource::kNothingToDo;
  uint64_t sequence = 0;      // The last commit that the pool has from before the recovery.
  int64_t restored_time = 0;  // When that commit was made, as Clock::WallTime gives it.
  bool rolled_back = false;   // The log was lost, so the pool went back to its recovery point.
  Salvage salvage;
  SnapshotChanges snapshots;
  LostFiles lost;
  std::vector<Path> refilled;              // Cache directories.
  std::vector<Path> set_aside;             // The new names of the files that were set aside.
  std::vector<std::string> missing_disks;  // By name.
  std::vector<std::string> warnings;       // What was passed over, and why. One sentence each.
  bool degraded = false;                   // The pool still needs attention.
  bool wrote_config = false;
};

// Uses the latest catalog that it can find, in a cache directory or on the disks. It destroys no
// catalog and no logged data, and writes nothing to the disks. It wakes every group, within the
// limits, and puts them back to sleep. kBusy while the pool is open. After a failure or a power
// cut, run it again.
Result<RecoverReport> Recover(const Config& config, const OpContext& op, Platform platform = {});

// The paths that the user gives for a pool whose configuration file is lost. All are absolute.
struct RecoveryPaths {
  Path config_file;  // Where to write it. A different file that is there is set aside.
  std::vector<Path> cache;
  std::vector<Path> disks;  // In any order.
};

// Like Recover, but takes the configuration from the disks. Reading it from the first disk is the
// only access that no lease covers.
Result<RecoverReport> RecoverWithoutConfig(const RecoveryPaths& given, const OpContext& op,
                                           Platform platform = {});

}  // namespace archivefs
