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
#include "simulator/outcome.h"
#include "simulator/policy.h"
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

// Called at intervals with the simulated time. If it returns a failure, the run ends.
using ProgressCallback = std::function<Status(Duration)>;

// The same arguments give the same outcome.
Result<Outcome> Simulate(const Scenario& scenario, const Policy& policy, Workload& workload,
                         const ProgressCallback& on_progress = nullptr);

}  // namespace archivefs::sim
