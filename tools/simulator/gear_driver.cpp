#include "simulator/gear_driver.h"

#include <algorithm>

#include "policy/gear_shift.h"

namespace archivefs::sim {
namespace {

constexpr size_t kJudgedHours = 7 * 24;

}  // namespace

GearDriver::GearDriver(ModelPool& pool, const Layout& layout) : pool_(pool), layout_(layout) {
  gears_.Configure(pool.config, AllowedGears(pool.config, layout));
  pool_.on_read = [this](uint64_t bytes) {
    if (gears_.NoteRead(bytes, Now().seconds)) pool_.timeline.At(pool_.now(), [this] { Shift(); });
  };
  pool_.timeline.At(pool_.now(), [this] { EachMinute(); });
}

LocalTime GearDriver::Now() const {
  return {std::chrono::floor<std::chrono::seconds>(pool_.now() - Instant{}).count()};
}

void GearDriver::EachMinute() {
  const LocalTime now = Now();
  if (now.seconds % 3600 == 0 && now.hour() > 24) ScoreHour(now.hour() - 1);
  if (now.seconds % 86400 == 0) {
    day_plan_.clear();
    for (const Gears::Outlook::Hour& hour : gears_.LookAhead(now).hours)
      day_plan_[hour.start / 3600] = hour.forecast;
  }
  Shift();
  pool_.timeline.At(pool_.now() + TimeToNextGearChoice(now.seconds), [this] { EachMinute(); });
}

void GearDriver::ScoreHour(int64_t hour) {
  const auto is_right = [&](uint32_t gear) {
    const uint32_t floor = pool_.config.power.min_gear;
    return std::max(gear, floor) == std::max(gears_.Needed(hour), floor);
  };
  results_.push_back({is_right(gears_.Forecast(hour)), is_right(day_plan_[hour])});
  if (results_.size() > kJudgedHours) results_.pop_front();
}

void GearDriver::Shift() {
  const Duty duty =
      ChooseDuty(pool_.config, layout_, gears_.Choose(Now()).gear, Now().day(), gaps_);
  if (std::exchange(duty_, duty) == duty) return;
  pool_.disks.SetDuty(AllSlots(duty));
  // SetDuty only keeps disks from stopping, so a short lease starts them.
  for (const Group& group : layout_.groups) {
    if (duty[Raw(group.id)].empty()) continue;
    pool_.disks.Acquire({group.id, duty[Raw(group.id)]},
                        [this](JobId lease) { pool_.disks.Release(lease); });
  }
}

void GearDriver::FailDisk(Slot slot) {
  for (const Group& group : layout_.groups) {
    if (std::ranges::count(group.slots, slot) > 0) gaps_.emplace(group.id, layout_.tier_of[slot]);
  }
  Shift();
}

void GearDriver::NoteRebuilt() { gaps_.clear(); }

GearScore GearDriver::Score() const {
  GearScore score{.judged_hours = results_.size()};
  for (const HourResult& result : results_) {
    score.right_hour_ahead += result.hour_ahead ? 1 : 0;
    score.right_day_ahead += result.day_ahead ? 1 : 0;
  }
  return score;
}

}  // namespace archivefs::sim
