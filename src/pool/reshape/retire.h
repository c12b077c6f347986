#pragma once

#include <atomic>
#include <string>
#include <string_view>
#include <vector>

#include "base/background_task.h"
#include "pool/disks/gear_controller.h"
#include "pool/maintenance/destage.h"
#include "pool/maintenance/rebuild.h"
#include "pool/reshape/retire_checks.h"
#include "pool/runtime/activities.h"

namespace archivefs {

// The rebuild's figures are for the blobs that stayed in their group.
struct RetireReport : RebuildReport {
  uint64_t moved_bytes = 0;          // To other groups.
  std::vector<std::string> removed;  // The disks that have left.
};

// Empties disks and groups, and takes them out of the pool and its configuration file. A refusal
// changes nothing. Once the disks are marked as retiring, the work can be interrupted at any point,
// and the same call goes on with it. Thread-safe; one retirement moves data at a time.
class Retirer {
 public:
  // `env` is for the configuration file.
  Retirer(DiskArray& array, Env& env, Destager& destager, BlobRepairer& repairer, BlobMover mover,
          GearController& gears, Activities& activities);

  // Moves a disk's shards to the rest of its group, and to other groups what that cannot hold. If
  // blobs are left unfinished, the disk stays, as retiring.
  Result<RetireReport> RetireDisk(std::string_view name, const OpContext& op);

  // Likewise for all disks of a group. They need not be present if they hold nothing. It is no
  // error if the group has left already.
  Result<RetireReport> RetireGroup(GroupId group, const OpContext& op);

  // Goes on with interrupted retirements. It removes a group that it has emptied, whereas a single
  // disk stays until RetireDisk is called.
  BackgroundTask& task() { return task_; }

 private:
  Result<RetireReport> Retire(const Departure& departure, const OpContext& op);
  Status Begin(const Departure& departure, const OpContext& op);
  Status Check(const Departure& departure, const OpContext& op);
  Status Empty(const Departure& departure, const OpContext& op, RetireReport& report);
  Status Detach(const Departure& departure, const OpContext& op, RetireReport& report);
  Status Remove(const Departure& departure, const OpContext& op, RetireReport& report);
  Instant Resume(const std::stop_token& stop);

  DiskArray& array_;
  Env& env_;
  Destager& destager_;
  BlobRepairer& repairer_;
  BlobMover mover_;
  GearController& gears_;
  Activities& activities_;

  FairMutex mutex_;                     // Held while data moves and disks are detached.
  std::atomic<int> running_calls_ = 0;  // Of Retire. The task leaves the work to them.
  BackgroundTask task_;
};

}  // namespace archivefs
