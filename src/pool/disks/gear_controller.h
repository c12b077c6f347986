// Keeps a tiered pool in the gear that Gears chooses, and records its load.
#pragma once

#include <atomic>
#include <optional>
#include <string_view>
#include <vector>

#include "base/background_task.h"
#include "base/fair_mutex.h"
#include "placement/duty.h"
#include "pool/disks/disk_array.h"
#include "spinmgr/gears/gears.h"

namespace archivefs {

struct GearReport {
  GearChoice choice;
  std::optional<ManualGear> manual;
  std::vector<uint32_t> allowed;
  std::vector<uint32_t> tiers;  // The tiers that spin today.
  Gaps gaps;
  Duty duty;
  Duty away;  // The disks that are left off duty because they are missing or unreadable.
  Gears::Outlook outlook;
  int64_t utc_offset = 0;
};

// The disks that a gear keeps spinning are *on duty*. In the capacity layout there are no gears,
// and the controller does nothing. Thread-safe.
class GearController {
 public:
  explicit GearController(DiskArray& array);

  // Reads the load history and the manual gear from the catalog. Call it before any other method.
  Status Load();

  BackgroundTask& task() { return task_; }

  // Sets the operator's choice of gear, and commits it. An empty `manual` gives the choice back to
  // the schedule and the forecast. Fails with kInvalid for a gear that the pool does not have or
  // that the limits forbid.
  Status SetManual(std::optional<ManualGear> manual);

  // Applies the gear that is called for now, and returns once each disk on duty spins or has failed
  // to start. The background task calls this every minute.
  Status Shift(const std::stop_token& stop);

  // Takes a disk off duty, or all disks if `slot` is empty, and holds back every shift while the
  // returned guard lives.
  Result<FairMutex::Guard> SuspendDisk(std::optional<Slot> slot, const std::stop_token& stop);

  // Fills in the outlook, which takes a few milliseconds, only if `look_ahead`. Fails with kInvalid
  // in the capacity layout.
  Result<GearReport> Report(bool look_ahead);

  // Stores the load of past hours in the catalog, and that of the current hour too if `all`.
  Status SaveLoad(bool all);

 private:
  void NoteRead(uint64_t bytes);
  void ScheduleSoon();
  Instant Step(const std::stop_token& stop);
  LocalTime Now() const;

  DiskArray& array_;
  Clock& clock_;
  std::atomic<bool> tiered_ = false;
  Mutex mutex_;
  std::optional<Gears> gears_ GUARDED_BY(mutex_);
  std::optional<ManualGear> manual_ GUARDED_BY(mutex_);
  std::vector<int64_t> unsaved_hours_ GUARDED_BY(mutex_);
  FairMutex shift_mutex_;  // Guards the next four members.
  uint32_t logged_gear_ = 0;
  Duty on_duty_;
  Instant next_search_;
  std::atomic<Instant> next_probe_;
  BackgroundTask task_;
  const Connection on_disk_change_;
  const Connection on_cold_read_;
};

}  // namespace archivefs
