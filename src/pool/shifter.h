// Keeps a tiered pool in the gear that Gears chooses, and records its load.
#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <string_view>
#include <vector>

#include "placement/duty.h"
#include "pool/gate.h"
#include "pool/worker.h"
#include "spinmgr/gears/gears.h"

namespace archivefs {

class Pool;

// When the pool was made, in seconds. Its load counts from then.
inline constexpr std::string_view kCreatedSetting = "created";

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

// Thread-safe. In the capacity layout it does nothing. Its lock comes after the ledger's.
class Shifter {
 public:
  Shifter(Pool& pool, Clock& clock);

  // Before any other call.
  Status Load();

  Worker& worker() { return worker_; }

  // These two may be called under any lock.
  void NoteRead(uint64_t bytes);
  void Poke();  // A disk's condition may have changed.

  // Durably. Empty gives the choice back to the schedule and the forecast. kInvalid for a gear that
  // the pool does not have or the limits forbid.
  Status SetManual(std::optional<ManualGear> manual);

  // Returns when the disks on duty spin, or have been given up on. The worker does this by itself.
  Status Shift(const std::stop_token& stop);

  // Takes a disk off duty, and holds back every shift while the pass lives.
  Result<Gate::Pass> Excuse(Slot slot, const std::stop_token& stop);

  // Without the outlook, which takes a few milliseconds, unless `look_ahead`. kInvalid in the
  // capacity layout.
  Result<GearReport> Report(bool look_ahead);

  // Puts the load into the catalog: that of the hours that are over, or all.
  Status SaveLoad(bool all);

 private:
  Instant Step(const std::stop_token& stop);
  LocalTime Now() const;

  Pool& pool_;
  Clock& clock_;
  std::atomic<bool> tiered_ = false;
  std::mutex mutex_;
  std::optional<Gears> gears_;
  std::optional<ManualGear> manual_;
  std::vector<int64_t> unsaved_hours_;
  Gate shifting_;  // Guards the next four. It comes after the drain gate, and before a lease.
  uint32_t logged_gear_ = 0;
  Duty mustered_;
  Instant next_search_;
  std::atomic<Instant> next_muster_;
  Worker worker_;
};

}  // namespace archivefs
