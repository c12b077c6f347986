// Runs a workload on a model of a pool (docs/internals/simulation.md). Touches no disk.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/result.h"
#include "config/config.h"
#include "placement/layout.h"
#include "simulator/policy.h"
#include "simulator/waits.h"
#include "simulator/workload.h"

namespace archivefs::sim {

inline constexpr uint64_t kAssumedCacheSize = 200 * kGiB;  // Where `cache_size` is not set.

struct DiskFailure {
  Slot slot = 0;
  Duration time{};
};

struct Scenario {
  Config config;
  Layout layout;
  std::vector<uint64_t> capacities;  // By slot.
  double used = 0.5;                 // The share of the usable space that holds data.

  // By default, until the workload has ended and has been served. At most kLongestRun.
  std::optional<Duration> duration;
  size_t queue_depth = 1000;  // For each class, and for the log. Further requests are rejected.
  std::optional<DiskFailure> failure;
  uint64_t seed = 1;
};

// The bytes that a full stripe reads in a second, which turns `max_reorder` into bytes and back.
double StripeSpeed(const Config& config);

// Over the last week of a run, less its first day: in how many hours the forecast was the gear that
// the load then called for.
struct GearScore {
  uint64_t judged_hours = 0;
  uint64_t right_hour_ahead = 0;
  uint64_t right_day_ahead = 0;  // Made at midnight, from earlier days alone.

  bool operator==(const GearScore&) const = default;
};

struct Outcome {
  Duration duration{};
  uint64_t requests = 0;
  uint64_t rejected = 0;
  uint64_t served = 0;      // The rest were still under way at the end.
  uint64_t cache_hits = 0;  // Reads that the log or the cache answered.
  uint64_t served_bytes = 0;
  uint64_t logged_bytes = 0;  // At the end.
  WaitSummary first_byte;     // Of the reads that were served.
  WaitSummary write_wait;     // Until a write's first byte was taken.

  uint64_t wakes = 0;
  std::vector<uint64_t> spin_ups;  // By slot.
  double mean_watts = 0;
  double peak_watts = 0;

  uint64_t lost_bytes = 0;  // What the failed disk held.
  uint64_t rebuilt_bytes = 0;
  std::optional<Duration> rebuild_time;  // If it ended.

  std::optional<GearScore> gears;  // If the pool shifted.

  double gigabits_a_second() const;
  bool operator==(const Outcome&) const = default;
};

// Is told the simulated time now and then. A failure ends the run.
using Watcher = std::function<Status(Duration)>;

// The same arguments give the same outcome.
Result<Outcome> Simulate(const Scenario& scenario, const Policy& policy, Workload& workload,
                         const Watcher& watcher = nullptr);

}  // namespace archivefs::sim
