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
  std::vector<uint32_t> tiers;  // Those whose turn it is.
  Gaps gaps;
  Duty duty;
  Duty away;  // Not on duty, as they are missing or unreadable.
  Gears::Outlook outlook;
  int64_t utc_offset = 0;
};

// Thread-safe. In the capacity layout it does nothing.
class GearController {
 public:
  explicit GearController(DiskArray& array);

  // Before any other call.
  Status Load();

  BackgroundTask& task() { return task_; }

  // Durably. Empty gives the choice back to the schedule and the forecast. kInvalid for a gear that
  // the pool does not have or the limits forbid.
  Status SetManual(std::optional<ManualGear> manual);

  // Returns when the disks on duty spin, or have been given up on. The worker does this by itself.
  Status Shift(const std::stop_token& stop);

  // Takes a disk off duty, and holds back every shift while the pass lives.
  Result<FairMutex::Guard> SuspendDisk(Slot slot, const std::stop_token& stop);

  // Without the outlook, which takes a few milliseconds, unless `look_ahead`. kInvalid in the
  // capacity layout.
  Result<GearReport> Report(bool look_ahead);

  // Puts the load into the catalog: that of the hours that are over, or all.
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
