// The figures that a simulation produces.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "base/clock.h"
#include "simulator/timeline.h"
#include "simulator/waits.h"

namespace archivefs::sim {

// Counts the hours for which the forecast named the gear that the load then needed. It covers the
// last week of a run, but never the run's first day.
struct GearScore {
  uint64_t judged_hours = 0;
  uint64_t right_hour_ahead = 0;
  uint64_t right_day_ahead = 0;  // For forecasts made at midnight, from earlier days alone.

  bool operator==(const GearScore&) const = default;
};

struct Outcome {
  Duration duration{};
  uint64_t requests = 0;
  uint64_t rejected = 0;
  uint64_t served = 0;      // The rest were still under way at the end.
  uint64_t cache_hits = 0;  // Reads that the log or the cache answered.
  uint64_t served_bytes = 0;
  uint64_t logged_bytes = 0;  // The live bytes in the log at the end.
  WaitSummary first_byte;     // How long the served reads waited for their first byte.
  WaitSummary write_wait;     // How long writes waited until their first byte was accepted.

  uint64_t wakes = 0;
  std::vector<uint64_t> spin_ups;  // By slot.
  double mean_watts = 0;
  double peak_watts = 0;

  uint64_t lost_bytes = 0;  // What the failed disk held.
  uint64_t rebuilt_bytes = 0;
  std::optional<Duration> rebuild_time;  // From the failure to the end of the rebuild, if it ended.

  std::optional<GearScore> gears;  // Set if the pool shifted gears.

  double gigabits_a_second() const {
    if (duration == Duration::zero()) return 0;
    return static_cast<double>(served_bytes) * 8 / 1e9 / ToSeconds(duration);
  }

  bool operator==(const Outcome&) const = default;
};

}  // namespace archivefs::sim
