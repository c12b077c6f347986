// Shifts the gears of a model pool, as the daemon's GearController does, and scores their
// forecasts.
#pragma once

#include <deque>
#include <map>

#include "placement/duty.h"
#include "simulator/model_pool.h"
#include "simulator/outcome.h"
#include "spinmgr/gears/gears.h"

namespace archivefs::sim {

// The run begins at midnight, with a pool that has no history.
class GearDriver {
 public:
  GearDriver(ModelPool& pool, const Layout& layout);
  GearDriver(const GearDriver&) = delete;
  GearDriver& operator=(const GearDriver&) = delete;

  // From FailDisk until NoteRebuilt, the failed disk's tier cannot serve every read.
  void FailDisk(Slot slot);
  void NoteRebuilt();

  GearScore Score() const;

 private:
  struct HourResult {
    bool hour_ahead = false;
    bool day_ahead = false;
  };

  LocalTime Now() const;
  void EachMinute();
  void ScoreHour(int64_t hour);
  void Shift();

  ModelPool& pool_;
  const Layout& layout_;
  Gears gears_{0, {}};
  Gaps gaps_;
  Duty duty_;
  std::map<int64_t, uint32_t> day_plan_;  // The forecasts made at midnight, by hour.
  std::deque<HourResult> results_;
};

}  // namespace archivefs::sim
