// When the write log is moved to the data disks. Pure functions, which the daemon's
// DestageScheduler and the simulator both call.
#pragma once

#include <cstdint>
#include <optional>

#include "base/clock.h"
#include "base/ids.h"
#include "config/config.h"

namespace archivefs {

// The delay from a commit or a change of power state to the next decision, so that a burst of such
// events needs only one decision.
inline constexpr Duration kDestageCheckDelay = 100ms;

// After opportunistic work has failed on a group, the group gets none for this long.
inline constexpr Duration kOpportunisticRetry = 10min;

// An unbroken series of failed destages.
struct DestageFailures {
  Instant first;
  Instant last;
};

// What is not yet safe on the data disks, and the state of the log that holds it.
struct DestageBacklog {
  bool has_blobs = false;        // The log holds blobs that can be destaged.
  uint64_t live_bytes = 0;       // The bytes of those blobs that files still refer to.
  uint64_t sealed_bytes = 0;     // The whole length of those blobs that take no more writes.
  bool catalog_unsaved = false;  // The catalog has changes that no backup has.
  uint64_t held_bytes = 0;  // Deleted data that the recovery point holds until the next destage.
  // The age of the oldest of those blobs and changes. Empty if there are none.
  std::optional<Duration> age;
  Instant last_change;  // When a file or the catalog last changed.

  uint64_t log_bytes = 0;     // The cache space that the log takes, with overwritten bytes.
  uint64_t log_capacity = 0;  // The cache space that the log could take.
  bool writers_waiting = false;
  bool lost_mirror = false;  // A cache directory has failed, so the log has one copy fewer.
  bool stalled = false;      // A destage has failed, and the log has not shrunk since.
  std::optional<DestageFailures> failures;

  // The group that took the last destage. Later blobs follow it there, so that a directory tree
  // that is being copied in can be read back with one wake.
  std::optional<GroupId> current_group;
};

// Returns whether writing has paused for so long that the next blob may go to any group.
bool ShouldForgetCurrentGroup(Instant last_change, Instant now);

enum class DestageTrigger { kLostMirror, kFlushAfter, kLogFilling, kRetry };

struct DestageDecision {
  enum class Action {
    kUseAwakeGroups,  // Nothing is worth a wake. Ask DecideOpportunisticWork about each awake
                      // group.
    kDestage,         // Destage the whole log now, and wake a group if none is awake.
    kBackOff,         // A destage is due, but the last one failed too recently. Do nothing.
  };

  Action action = Action::kUseAwakeGroups;
  Instant check_at = kNever;  // Unless kDestage: when to decide again, if nothing happens earlier.
  DestageTrigger trigger = DestageTrigger::kRetry;  // For kDestage.
};

DestageDecision DecideDestage(const Config& config, const DestageBacklog& backlog, Instant now);

// Adds a failure at `now` to `failures`, and returns when to call DecideDestage again.
Instant RecordDestageFailure(std::optional<DestageFailures>& failures, Instant now);

struct AwakeGroup {
  GroupId id{};
  bool can_sleep = true;  // False if all of its disks always spin.
  Instant retry_at;       // See kOpportunisticRetry.
};

struct OpportunisticDecision {
  enum class Action {
    kNone,
    kDestageSealed,  // Writers are still at work, so only the sealed blobs are destaged.
    kTidy,           // Writers have paused. Tidy the group if IsWorthTidying says so.
  };

  Action action = Action::kNone;
  Instant check_at = kNever;  // When to decide again, if nothing happens earlier.
};

// Decides what to do with a group that is awake for some other reason.
OpportunisticDecision DecideOpportunisticWork(const Config& config, uint64_t blob_size,
                                              const DestageBacklog& backlog,
                                              const AwakeGroup& group, Instant now);

// Tidying destages the whole log to a group, backs the catalog up, and reclaims the group's dead
// space. `can_reclaim_space` says whether the group has garbage or blobs that are cheap to compact.
bool IsWorthTidying(const Config& config, uint64_t blob_size, const DestageBacklog& backlog,
                    bool can_reclaim_space);

}  // namespace archivefs
