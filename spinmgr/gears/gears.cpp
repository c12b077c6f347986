#include "spinmgr/gears/gears.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace archivefs {
namespace {

// Tiers count as full at this fraction of their speed. The measured load can never exceed what the
// spinning tiers deliver, so a threshold of 1 would never cause a shift.
constexpr double kFullLoad = 0.75;

// The pool leaves gear 0 only when this many different minutes within kHoldSeconds have had reads.
// A stray read is better served by waking its disks.
constexpr size_t kMinutesToLeaveGearZero = 3;

// A gear that the load called for is kept for this long.
constexpr int64_t kHoldSeconds = 1800;

bool IsWithin(const GearWindow& window, LocalTime time) {
  constexpr int64_t kDay = 24 * 60;
  const int64_t minute = (time.seconds + time.utc_offset) / 60;
  const int64_t length = (window.until.count() - window.from.count() + kDay - 1) % kDay + 1;
  return ((minute - window.from.count()) % kDay + kDay) % kDay < length;
}

}  // namespace

std::string_view ToString(GearReason reason) {
  constexpr std::array<std::string_view, 5> kNames = {"min_gear", "manual", "schedule", "forecast",
                                                      "load"};
  return kNames.at(static_cast<size_t>(reason));
}

Gears::Gears(int64_t first_hour, std::span<const HourLoad> history) : first_hour_(first_hour) {
  for (const HourLoad& load : history) history_[load.hour] = load;
}

void Gears::Configure(const Config& config, std::vector<uint32_t> allowed) {
  pool_ = config.pool;
  power_ = config.power;
  tier_speed_ = static_cast<double>(config.model.disk_speed * config.disks.size()) / pool_.tiers();
  if (allowed != allowed_) forecasts_.clear();
  allowed_ = std::move(allowed);
}

// Converts a read rate to steps: 1 for the lowest gear that serves reads, and 1 more for each
// further tier. The gear numbers jump from 0 to `data`, but steps have no gap, so the rounded mean
// of several hours still stands for a gear.
double Gears::StepsFor(uint64_t rate) const {
  const double tiers = static_cast<double>(rate) / (kFullLoad * tier_speed_);
  return std::clamp(tiers - pool_.data + 1.5, 1.0, pool_.parity + 1.0);
}

uint32_t Gears::GearFor(double steps) const {
  const auto step = static_cast<size_t>(std::max(std::ceil(steps - 0.5), 0.0));
  return allowed_[std::min(step, allowed_.size() - 1)];
}

bool Gears::NoteRead(uint64_t bytes, int64_t now) {
  const int64_t minute = now / 60;
  HourLoad& load = history_[now / 3600];
  load.hour = now / 3600;
  if (busy_minutes_.empty() || busy_minutes_.back() != minute) {
    busy_minutes_.push_back(minute);
    if (busy_minutes_.size() > kMinutesToLeaveGearZero) busy_minutes_.pop_front();
    load.busy_minutes = std::min(load.busy_minutes + 1, 60U);
    minute_bytes_ = 0;
  }
  minute_bytes_ += bytes;
  load.peak = std::max(load.peak, minute_bytes_ / 60);

  const bool steady = busy_minutes_.size() == kMinutesToLeaveGearZero &&
                      60 * (minute - busy_minutes_.front()) < kHoldSeconds;
  const uint32_t gear = GearFor(StepsFor(minute_bytes_ / 60));
  if (!power_.predict || (!steady && (choice_.gear == 0 || gear <= choice_.gear))) return false;
  needed_at_[gear] = now;
  const bool fixed =
      choice_.reason == GearReason::kManual || choice_.reason == GearReason::kSchedule;
  return gear > choice_.gear && !fixed;
}

std::vector<double> Gears::HoursBefore(int64_t hour) const {
  const int64_t first = std::clamp(first_hour_, hour - kHistoryHours, hour);
  std::vector<double> steps(static_cast<size_t>(hour - first));
  for (auto it = history_.lower_bound(first); it != history_.lower_bound(hour); ++it) {
    steps[static_cast<size_t>(it->first - first)] = StepsFor(it->second.peak);
  }
  return steps;
}

uint32_t Gears::Forecast(int64_t hour) {
  const auto [entry, fresh] = forecasts_.try_emplace(hour);
  if (fresh) entry->second = GearFor(ForecastLoad(HoursBefore(hour), 1).hours[0]);
  return entry->second;
}

uint32_t Gears::Needed(int64_t hour) const {
  const auto found = history_.find(hour);
  return found == history_.end() ? 0 : GearFor(StepsFor(found->second.peak));
}

std::optional<GearChoice> Gears::Fixed(LocalTime time) const {
  std::optional<GearChoice> choice;
  for (const GearWindow& window : power_.schedule) {
    if (!IsWithin(window, time) || (choice && choice->gear > window.gear)) continue;
    choice = {window.gear, GearReason::kSchedule};
  }
  if (manual_ && time.seconds < manual_->until) choice = {manual_->gear, GearReason::kManual};
  return choice;
}

GearChoice Gears::Planned(LocalTime time, uint32_t forecast) const {
  GearChoice choice{power_.min_gear, GearReason::kFloor};
  if (const std::optional<GearChoice> fixed = Fixed(time)) {
    choice = {std::max(fixed->gear, power_.min_gear), fixed->reason};
  } else if (power_.predict && forecast > choice.gear) {
    choice = {forecast, GearReason::kForecast};
  }
  // The limits may have changed since a manual gear was set.
  choice.gear = *std::prev(std::upper_bound(allowed_.begin(), allowed_.end(), choice.gear));
  return choice;
}

GearChoice Gears::Choose(LocalTime now) {
  history_.erase(history_.begin(), history_.lower_bound(now.hour() - kHistoryHours));
  std::erase_if(forecasts_,
                [&](const auto& entry) { return std::abs(entry.first - now.hour()) > 1; });
  const auto planned = [&](LocalTime time) {
    return Planned(time, power_.predict ? Forecast(time.hour()) : 0);
  };
  choice_ = planned(now);
  if (choice_.reason == GearReason::kManual) return choice_;
  const GearChoice soon = planned(now.After(kLeadSeconds));
  const bool scheduled = choice_.reason == GearReason::kSchedule;
  if (soon.gear > choice_.gear && (!scheduled || soon.reason == GearReason::kSchedule))
    choice_ = soon;
  for (const auto& [gear, time] : needed_at_) {
    const bool recent = time <= now.seconds && now.seconds - time < kHoldSeconds;
    if (!scheduled && recent && gear > choice_.gear && gear <= allowed_.back())
      choice_ = {gear, GearReason::kLoad};
  }
  return choice_;
}

Gears::Outlook Gears::LookAhead(LocalTime now) const {
  Outlook outlook{ForecastLoad(HoursBefore(now.hour()), 24)};
  LocalTime time{now.hour() * 3600, now.utc_offset};
  for (const double steps : outlook.forecast.hours) {
    Outlook::Hour hour{time.seconds, GearFor(steps), Planned(time, GearFor(steps))};
    for (int minute = 0; minute < 60; ++minute, time = time.After(60)) {
      const GearChoice choice = Planned(time, hour.forecast);
      if (choice.gear > hour.plan.gear) hour.plan = choice;
    }
    outlook.hours.push_back(hour);
  }
  return outlook;
}

}  // namespace archivefs
