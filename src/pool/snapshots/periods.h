// The hours, days and months that automatic snapshots stand for. They are those of UTC.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "config/config.h"

namespace archivefs {

enum class Period { kHour, kDay, kMonth };
inline constexpr std::array kPeriods = {Period::kHour, Period::kDay, Period::kMonth};

// A set of kinds of period, with one bit for each.
using Periods = uint32_t;
constexpr Periods BitOf(Period period) { return Periods{1} << static_cast<int>(period); }

// How many snapshots are kept for this kind of period.
uint32_t CountFor(const SnapshotsConfig& config, Period period);

// The end of the period that holds `time`. All times are in seconds since 1970.
int64_t EndOf(Period period, int64_t time);

// The kinds of period that end between two readings of the wall clock. If the clock has gone back,
// any time may have passed, and the result is all of them.
Periods PeriodsEndedBetween(int64_t earlier, int64_t later);

// One moment, by the wall clock and by SteadyTime.
struct Moment {
  int64_t wall = 0;
  int64_t steady = 0;
};

// Notices the ends of periods. A period ends when the wall clock leaves it, or when its time has
// run out by the steady clock, so a wall clock that is set back again and again cannot prolong it.
class PeriodTracker {
 public:
  explicit PeriodTracker(Moment now);

  // Returns the kinds of period that have ended since the last call.
  Periods Advance(Moment now);

  // When the current period ends, in steady time.
  int64_t steady_end(Period period) const { return ends_.at(static_cast<size_t>(period)).steady; }

 private:
  std::array<Moment, kPeriods.size()> ends_;
};

}  // namespace archivefs
