#include "pool/shifter.h"

#include <algorithm>
#include <ctime>
#include <sstream>

#include "base/log.h"
#include "config/schedule.h"
#include "pool/pool.h"

namespace archivefs {
namespace {

constexpr std::string_view kManualGearSetting = "gear";
constexpr Duration kShiftDelay = 100ms;  // Gathers a burst of news into one look.

// The disks on duty are looked at this often, so that a failure is found before a read finds it.
Duration MusterInterval(const PowerConfig& power) {
  return std::clamp<Duration>(power.idle, 1s, 1min);
}

}  // namespace

Shifter::Shifter(Pool& pool, Clock& clock)
    : pool_(pool),
      clock_(clock),
      worker_(clock, [this](const std::stop_token& stop) { return Step(stop); }) {}

Status Shifter::Load() {
  const auto config = pool_.config();
  if (!config->pool.tiered()) return {};
  const Ledger::Access catalog = pool_.ledger().Read();
  std::vector<HourLoad> history;
  for (const LoadRecord& record : TRY(catalog->loads.All())) {
    history.push_back({record.hour, record.busy_minutes, record.peak});
  }
  int64_t created = 0;
  std::istringstream(TRY(catalog->Setting(kCreatedSetting)).value_or("")) >> created;
  ManualGear manual;
  std::istringstream text(TRY(catalog->Setting(kManualGearSetting)).value_or(""));
  if (text >> manual.gear >> manual.until) manual_ = manual;

  gears_.emplace(created / 3600, history);
  gears_->Configure(*config, AllowedGears(*config, pool_.shelf().LayoutOf(*catalog)));
  gears_->SetManual(manual_);
  tiered_ = true;
  Poke();
  return {};
}

LocalTime Shifter::Now() const {
  const time_t seconds = clock_.WallTime().seconds;
  tm local{};
  return {seconds, localtime_r(&seconds, &local) != nullptr ? local.tm_gmtoff : 0};
}

void Shifter::NoteRead(uint64_t bytes) {
  if (!tiered_) return;
  const int64_t now = clock_.WallTime().seconds;
  std::unique_lock lock(mutex_);
  if (unsaved_hours_.empty() || unsaved_hours_.back() != now / 3600)
    unsaved_hours_.push_back(now / 3600);
  const bool outrun = gears_->NoteRead(bytes, now);
  lock.unlock();
  if (outrun) worker_.Schedule(clock_.Now());
}

void Shifter::Poke() {
  if (tiered_) worker_.Schedule(clock_.Now() + kShiftDelay);
}

Status Shifter::SaveLoad(bool all) {
  const int64_t this_hour = clock_.WallTime().seconds / 3600;
  std::vector<HourLoad> loads;
  {
    const std::lock_guard lock(mutex_);
    std::erase_if(unsaved_hours_, [&](int64_t hour) {
      if (hour == this_hour && !all) return false;
      const auto found = gears_->history().find(hour);
      if (found != gears_->history().end()) loads.push_back(found->second);
      return true;
    });
  }
  for (const HourLoad& load : loads) {
    TRY(TRY(pool_.ledger().Write())
            ->loads.Put({load.hour, load.busy_minutes, load.peak}, Gears::kHistoryHours));
  }
  return {};
}

Status Shifter::SetManual(std::optional<ManualGear> manual) {
  const auto config = pool_.config();
  TRY(CheckGear(config->pool, tiered_ ? manual.value_or(ManualGear()).gear : 1));
  if (manual && manual->gear < config->power.min_gear) {
    return Fail(Code::kInvalid, "min_gear is {}; lower that in {} first", config->power.min_gear,
                config->file.string());
  }
  {
    Ledger::Access catalog = TRY(pool_.ledger().Write());
    if (manual) TRY(CheckGearFits(*config, pool_.shelf().LayoutOf(*catalog), manual->gear));
    TRY(catalog->NoteSetting(kManualGearSetting,
                             manual ? fmt::format("{} {}", manual->gear, manual->until) : ""));
    TRY(pool_.ledger().Commit(catalog));
    const std::lock_guard lock(mutex_);
    gears_->SetManual(manual_ = manual);
  }
  worker_.Schedule(clock_.Now());
  return {};
}

Result<GearReport> Shifter::Report(bool look_ahead) {
  if (!tiered_) return Fail(CheckGear(pool_.config()->pool, 1).error());
  GearReport report;
  Layout layout;
  {
    const Ledger::Access catalog = pool_.ledger().Read();
    layout = pool_.shelf().LayoutOf(*catalog);
    for (const Disk& disk : catalog->disks.all()) {
      if (!disk.out_of_reach()) continue;
      const std::optional<Slot> slot = pool_.shelf().SlotOf(disk.id);
      if (slot) std::erase(layout.groups[Raw(disk.group)].slots, *slot);
      if (disk.shard_bytes > 0) report.gaps.insert({disk.group, disk.tier});
    }
  }
  const auto config = pool_.config();  // After the layout, so that it has each of its slots.
  report.allowed = AllowedGears(*config, layout);
  const LocalTime now = Now();
  {
    const std::lock_guard lock(mutex_);
    gears_->Configure(*config, report.allowed);
    report.choice = gears_->Choose(now);
    if (manual_ && now.seconds < manual_->until) report.manual = manual_;
    if (look_ahead) report.outlook = gears_->LookAhead(now);
  }
  report.utc_offset = now.utc_offset;
  report.tiers = TiersOnDuty(config->pool, report.choice.gear, now.day());
  report.duty = ChooseDuty(*config, layout, report.choice.gear, now.day(), report.gaps);
  return report;
}

Instant Shifter::Step(const std::stop_token& stop) {
  static_cast<void>(SaveLoad(false));  // A read-only pool still shifts.
  const Instant next_minute = clock_.Now() + 1min - std::chrono::seconds(Now().seconds % 60);
  if (!Shift(stop)) return kNever;
  return std::min(next_minute, next_muster_.load());
}

Status Shifter::Shift(const std::stop_token& stop) {
  const Gate::Pass pass = TRY(shifting_.Enter(stop));
  const GearReport report = TRY(Report(false));
  const GearChoice choice = report.choice;
  if (std::exchange(logged_gear_, choice.gear) != choice.gear)
    LogInfo("gear {} ({})", choice.gear, ToString(choice.reason));
  const Duty& duty = report.duty;
  if (duty == mustered_ && clock_.Now() < next_muster_.load()) return {};

  std::vector<Slot> all;
  for (const std::vector<Slot>& slots : duty) all.insert(all.end(), slots.begin(), slots.end());
  pool_.shelf().spin().SetDuty(all);
  const Task task{stop,
                  {report.gaps.empty() ? fmt::format("gear {}", choice.gear) : "failed disk"}};
  // A disk that does not answer is on record afterwards, which brings another step.
  pool_.executor().ParallelFor(all.empty() ? 0 : duty.size(), [&](size_t group) {
    if (duty[group].empty()) return;
    static_cast<void>(
        pool_.shelf().Muster(GroupId{static_cast<uint32_t>(group)}, duty[group], task));
  });
  mustered_ = duty;
  next_muster_ = all.empty() ? kNever : clock_.Now() + MusterInterval(pool_.config()->power);
  return task.Proceed();
}

}  // namespace archivefs
