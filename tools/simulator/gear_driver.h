// Drives the daemon's Gears as src/pool/shifter.cpp does, and judges their forecasts.
#pragma once

#include <deque>
#include <map>

#include "placement/duty.h"
#include "simulator/simulation.h"
#include "simulator/world.h"
#include "spinmgr/gears/gears.h"

namespace archivefs::sim {

// The run begins at midnight, with a pool that has no history.
class GearDriver {
 public:
  GearDriver(World& world, const Layout& layout);
  GearDriver(const GearDriver&) = delete;
  GearDriver& operator=(const GearDriver&) = delete;

  // The gap that a failed disk leaves lasts until it is mended.
  void FailDisk(Slot slot);
  void Mend();

  GearScore Score() const;

 private:
  struct Verdict {
    bool hour_ahead = false;
    bool day_ahead = false;
  };

  LocalTime Now() const;
  void EachMinute();
  void Judge(int64_t hour);
  void Shift();

  World& world_;
  const Layout& layout_;
  Gears gears_{0, {}};
  Gaps gaps_;
  Duty duty_;
  std::map<int64_t, uint32_t> day_plan_;  // The forecasts made at midnight, by hour.
  std::deque<Verdict> verdicts_;
};

}  // namespace archivefs::sim
