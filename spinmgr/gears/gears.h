// Chooses the gear of a tiered pool (docs/reference/gears.md). Like the scheduler it has no thread,
// clock or I/O, and both the daemon and the simulator drive it.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "config/config.h"
#include "spinmgr/gears/prediction.h"

namespace archivefs {

struct LocalTime {
  int64_t seconds = 0;  // Counted from 1970, in UTC.
  int64_t utc_offset = 0;

  int64_t hour() const { return seconds / 3600; }  // Counted from 1970, in UTC.
  int64_t day() const { return (seconds + utc_offset) / 86400; }
  LocalTime After(int64_t more) const { return {seconds + more, utc_offset}; }
};

// The reads that went to the disks in one hour.
struct HourLoad {
  int64_t hour = 0;
  uint32_t busy_minutes = 0;
  uint64_t peak = 0;  // The bytes a second that were read in the busiest minute.

  bool operator==(const HourLoad&) const = default;
};

enum class GearReason { kFloor, kManual, kSchedule, kForecast, kLoad };

std::string_view ToString(GearReason reason);

struct GearChoice {
  uint32_t gear = 0;
  GearReason reason = GearReason::kFloor;
};

struct ManualGear {
  uint32_t gear = 0;
  int64_t until = INT64_MAX;
};

// Not thread-safe.
class Gears {
 public:
  static constexpr int64_t kHistoryHours = 14 * 24;
  // A planned shift to a higher gear is made this long before the gear is needed.
  static constexpr int64_t kLeadSeconds = 300;

  // An hour from `first_hour` on that is not in `history` is taken to have had no reads. Call
  // Configure before any other method.
  Gears(int64_t first_hour, std::span<const HourLoad> history);

  // `allowed` lists the gears that fit the limits, in rising order. It starts with 0.
  void Configure(const Config& config, std::vector<uint32_t> allowed);

  void SetManual(std::optional<ManualGear> manual) { manual_ = manual; }

  // Records a read. Returns true if the load now needs a higher gear than the last choice, in which
  // case the caller should call Choose.
  bool NoteRead(uint64_t bytes, int64_t now);

  // Returns the gear to be in. Call it again after a minute, or when NoteRead returns true.
  GearChoice Choose(LocalTime now);

  struct Outlook {
    struct Hour {
      int64_t start = 0;
      uint32_t forecast = 0;
      GearChoice plan;  // The highest gear that is planned within the hour.
    };
    LoadForecast forecast;  // The load is in steps, as StepsFor defines them.
    std::vector<Hour> hours;
  };

  // Returns the plan for 24 hours from the start of the current hour, based on the hours before it.
  Outlook LookAhead(LocalTime now) const;

  // Forecast returns the gear that the hours before `hour` predict for it. Needed returns the gear
  // that the hour's real load called for.
  uint32_t Forecast(int64_t hour);
  uint32_t Needed(int64_t hour) const;

  const std::map<int64_t, HourLoad>& history() const { return history_; }
  const std::vector<uint32_t>& allowed() const { return allowed_; }

 private:
  double StepsFor(uint64_t rate) const;
  uint32_t GearFor(double steps) const;
  std::vector<double> HoursBefore(int64_t hour) const;
  std::optional<GearChoice> Fixed(LocalTime time) const;
  GearChoice Planned(LocalTime time, uint32_t forecast) const;

  const int64_t first_hour_;
  std::map<int64_t, HourLoad> history_;
  PoolConfig pool_;
  PowerConfig power_;
  double tier_speed_ = 1;
  std::vector<uint32_t> allowed_;
  std::optional<ManualGear> manual_;
  std::map<int64_t, uint32_t> forecasts_;  // By hour.
  std::deque<int64_t> busy_minutes_;       // The last few minutes in which there were reads.
  uint64_t minute_bytes_ = 0;
  std::map<uint32_t, int64_t> needed_at_;  // By gear: when the load last called for it.
  GearChoice choice_;
};

}  // namespace archivefs
