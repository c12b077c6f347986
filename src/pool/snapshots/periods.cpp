#include "pool/snapshots/periods.h"

#include <chrono>

namespace archivefs {
namespace {

Moment EndAfter(Period period, Moment now) {
  const int64_t end = EndOf(period, now.wall);
  return {end, now.steady + (end - now.wall)};
}

}  // namespace

uint32_t CountFor(const SnapshotsConfig& config, Period period) {
  if (period == Period::kHour) return config.hourly;
  return period == Period::kDay ? config.daily : config.monthly;
}

int64_t EndOf(Period period, int64_t time) {
  namespace chrono = std::chrono;
  const chrono::sys_seconds at{chrono::seconds(time)};
  const chrono::sys_days day = chrono::floor<chrono::days>(at);
  chrono::sys_seconds end;
  if (period == Period::kHour) {
    end = chrono::floor<chrono::hours>(at) + 1h;
  } else if (period == Period::kDay) {
    end = day + chrono::days(1);
  } else {
    const chrono::year_month_day date(day);
    end = chrono::sys_days((date.year() / date.month() + chrono::months(1)) / 1);
  }
  return end.time_since_epoch().count();
}

Periods PeriodsEndedBetween(int64_t earlier, int64_t later) {
  Periods ended = 0;
  for (const Period period : kPeriods) {
    if (later < earlier || later >= EndOf(period, earlier)) ended |= BitOf(period);
  }
  return ended;
}

PeriodTracker::PeriodTracker(Moment now) {
  for (const Period period : kPeriods)
    ends_.at(static_cast<size_t>(period)) = EndAfter(period, now);
}

Periods PeriodTracker::Advance(Moment now) {
  Periods ended = 0;
  for (const Period period : kPeriods) {
    Moment& end = ends_.at(static_cast<size_t>(period));
    const Moment next = EndAfter(period, now);
    if (next.wall == end.wall && now.steady < end.steady) continue;
    ended |= BitOf(period);
    end = next;
  }
  return ended;
}

}  // namespace archivefs
