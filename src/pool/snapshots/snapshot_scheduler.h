#pragma once

#include <atomic>
#include <cstdint>
#include <optional>
#include <stop_token>

#include "base/background_task.h"
#include "base/signal.h"
#include "pool/runtime/events.h"
#include "pool/runtime/live_config.h"
#include "pool/snapshots/periods.h"
#include "pool/snapshots/steady_time.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Takes and expires the automatic snapshots that [snapshots] asks for. Touches no data disk.
//
// A daily snapshot is the tree as it was at the end of a day in which it changed, and likewise for
// hours and months. If that day's last change is in an hourly snapshot already, that one becomes
// the daily snapshot too. If the pool was closed when the day ended, the snapshot is taken when it
// opens.
//
// A step follows each commit, and the Pool asks for one when the settings change. The only timers
// are for the end of a period in which the tree has changed, and for the end of a lock.
class SnapshotScheduler {
 public:
  // While the pool is open, snapshots are at least this far apart, whatever the wall clock does.
  static constexpr Duration kMinInterval = 15min;

  SnapshotScheduler(MetaStore& meta, const LiveConfig& config, Clock& clock, PoolEvents& events);

  BackgroundTask& task() { return task_; }

  // Does the work that is due, and returns when more will be. `task` runs it.
  Instant Step(const std::stop_token& stop);

 private:
  // What has happened since the latest automatic snapshot.
  struct Progress {
    SteadyTime time;
    PeriodTracker periods;
    // SnapshotTable::tree_changes for as long as the tree is as in that snapshot, and then empty.
    std::optional<uint64_t> unchanged_at;
    // The periods that ended before the tree changed, and those that have ended since.
    Periods ended_unchanged = 0;
    Periods ended_changed = 0;
    std::optional<SnapshotsConfig> expired_by;  // Empty if expiry has to be looked at again.
    Instant next_unlock = kNever;
  };

  Progress LoadProgress() const;
  Instant TakeIfDue(const SnapshotsConfig& config, Progress& progress);
  Status Take(const SteadyTime::Reading& now, Progress& progress);
  Status Expire(const SnapshotsConfig& config, Progress& progress, const std::stop_token& stop);

  MetaStore& meta_;
  const LiveConfig& config_;
  Clock& clock_;
  std::atomic<bool> enabled_ = false;

  // Only Step uses these, so they need no lock.
  std::optional<Progress> progress_;  // Empty while no snapshots are configured.
  Instant not_before_ = Instant::min();

  BackgroundTask task_;
  const Connection on_commit_;
};

}  // namespace archivefs
