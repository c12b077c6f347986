#include "simulator/gear_driver.h"

#include <algorithm>

namespace archivefs::sim {
namespace {

constexpr size_t kJudgedHours = 7 * 24;

}  // namespace

GearDriver::GearDriver(World& world, const Layout& layout) : world_(world), layout_(layout) {
  gears_.Configure(world.config, AllowedGears(world.config, layout));
  world_.on_read = [this](uint64_t bytes) {
    if (gears_.NoteRead(bytes, Now().seconds))
      world_.timeline.At(world_.now(), [this] { Shift(); });
  };
  world_.timeline.At(world_.now(), [this] { EachMinute(); });
}

LocalTime GearDriver::Now() const {
  return {std::chrono::floor<std::chrono::seconds>(world_.now() - Instant{}).count()};
}

void GearDriver::EachMinute() {
  const LocalTime now = Now();
  if (now.seconds % 3600 == 0 && now.hour() > 24) Judge(now.hour() - 1);
  if (now.seconds % 86400 == 0) {
    day_plan_.clear();
    for (const Gears::Outlook::Hour& hour : gears_.LookAhead(now).hours)
      day_plan_[hour.start / 3600] = hour.forecast;
  }
  Shift();
  world_.timeline.At(world_.now() + 1min, [this] { EachMinute(); });
}

void GearDriver::Judge(int64_t hour) {
  const auto is_right = [&](uint32_t gear) {
    const uint32_t floor = world_.config.power.min_gear;
    return std::max(gear, floor) == std::max(gears_.Needed(hour), floor);
  };
  verdicts_.push_back({is_right(gears_.Forecast(hour)), is_right(day_plan_[hour])});
  if (verdicts_.size() > kJudgedHours) verdicts_.pop_front();
}

void GearDriver::Shift() {
  const Duty duty =
      ChooseDuty(world_.config, layout_, gears_.Choose(Now()).gear, Now().day(), gaps_);
  if (std::exchange(duty_, duty) == duty) return;
  std::vector<Slot> all;
  for (const std::vector<Slot>& slots : duty) all.insert(all.end(), slots.begin(), slots.end());
  world_.disks.SetDuty(all);
  for (const Group& group : layout_.groups) {
    if (duty[Raw(group.id)].empty()) continue;
    world_.disks.Acquire({group.id, duty[Raw(group.id)]},
                         [this](JobId lease) { world_.disks.Release(lease); });
  }
}

void GearDriver::FailDisk(Slot slot) {
  for (const Group& group : layout_.groups) {
    if (std::ranges::count(group.slots, slot) > 0) gaps_.emplace(group.id, layout_.tier_of[slot]);
  }
  Shift();
}

void GearDriver::Mend() { gaps_.clear(); }

GearScore GearDriver::Score() const {
  GearScore score{.judged_hours = verdicts_.size()};
  for (const Verdict& verdict : verdicts_) {
    score.right_hour_ahead += verdict.hour_ahead ? 1 : 0;
    score.right_day_ahead += verdict.day_ahead ? 1 : 0;
  }
  return score;
}

}  // namespace archivefs::sim
