#include "pool/disks/gear_controller.h"

#include <algorithm>
#include <ctime>
#include <sstream>

#include "base/log.h"
#include "config/schedule.h"
#include "meta/settings.h"
#include "policy/gear_shift.h"

namespace archivefs {
namespace {

// A burst of disk events within this time needs only one step.
constexpr Duration kShiftDelay = 100ms;

// The labels of the disks on duty are read this often, so that a failed disk is noticed before a
// user's read needs it.
Duration ProbeInterval(const PowerConfig& power) {
  return std::clamp<Duration>(power.idle, 1s, 1min);
}

// Absent disks are tried this often. Above gear 0, reads use only the disks that spin, so no read
// would notice that an absent disk is back.
constexpr Duration kSearchInterval = 1h;

}  // namespace

GearController::GearController(DiskArray& array)
    : array_(array),
      clock_(array.clock),
      task_(clock_, [this](const std::stop_token& stop) { return Step(stop); }),
      on_disk_change_(array.events.disk_changed.Connect([this] { ScheduleSoon(); })),
      on_cold_read_(array.events.cold_read.Connect([this](uint64_t bytes) { NoteRead(bytes); })) {}

Status GearController::Load() {
  const auto config = array_.config.Get();
  if (!config->pool.tiered()) return {};
  const MetaStore::ReadTxn catalog = array_.meta.Lock();
  std::vector<HourLoad> history;
  for (const LoadRecord& record : TRY(catalog->loads.All())) {
    history.push_back({record.hour, record.busy_minutes, record.peak});
  }
  int64_t created = 0;
  std::istringstream(TRY(catalog->Setting(kCreatedSetting)).value_or("")) >> created;
  ManualGear manual;
  std::istringstream text(TRY(catalog->Setting(kManualGearSetting)).value_or(""));
  const MutexLock lock(mutex_);
  if (text >> manual.gear >> manual.until) manual_ = manual;

  gears_.emplace(created / 3600, history);
  gears_->Configure(*config, AllowedGears(*config, array_.map.LayoutOf(*catalog)));
  gears_->SetManual(manual_);
  tiered_ = true;
  ScheduleSoon();
  return {};
}

LocalTime GearController::Now() const {
  const time_t seconds = clock_.WallTime().seconds;
  tm local{};
  return {seconds, localtime_r(&seconds, &local) != nullptr ? local.tm_gmtoff : 0};
}

void GearController::NoteRead(uint64_t bytes) {
  if (!tiered_) return;
  const int64_t now = clock_.WallTime().seconds;
  MutexLock lock(mutex_);
  if (unsaved_hours_.empty() || unsaved_hours_.back() != now / 3600)
    unsaved_hours_.push_back(now / 3600);
  const bool overloaded = gears_->NoteRead(bytes, now);
  lock.unlock();
  if (overloaded) task_.Schedule(clock_.Now());
}

void GearController::ScheduleSoon() {
  if (tiered_) task_.Schedule(clock_.Now() + kShiftDelay);
}

Status GearController::SaveLoad(bool all) {
  const int64_t this_hour = clock_.WallTime().seconds / 3600;
  std::vector<HourLoad> loads;
  {
    const MutexLock lock(mutex_);
    std::erase_if(unsaved_hours_, [&](int64_t hour) {
      mutex_.AssertHeld();
      if (hour == this_hour && !all) return false;
      const auto found = gears_->history().find(hour);
      if (found != gears_->history().end()) loads.push_back(found->second);
      return true;
    });
  }
  for (const HourLoad& load : loads) {
    TRY(TRY(array_.meta.LockForUpdate())
            ->loads.Put({load.hour, load.busy_minutes, load.peak}, Gears::kHistoryHours));
  }
  return {};
}

Status GearController::SetManual(std::optional<ManualGear> manual) {
  const auto config = array_.config.Get();
  TRY(CheckGear(config->pool, tiered_ ? manual.value_or(ManualGear()).gear : 1));
  if (manual && manual->gear < config->power.min_gear) {
    return Fail(Code::kInvalid, "min_gear is {}; lower that in {} first", config->power.min_gear,
                config->file.string());
  }
  {
    MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
    const Layout layout = array_.map.LayoutOf(*catalog);
    if (manual) TRY(CheckGearFits(*array_.config.Get(), layout, manual->gear));
    const std::string value = manual ? fmt::format("{} {}", manual->gear, manual->until) : "";
    TRY(catalog->NoteSetting(kManualGearSetting, value));
    TRY(array_.meta.Commit(catalog));
    // Another call may have set another gear during the commit, and is then the one that counts.
    if (TRY(catalog->Setting(kManualGearSetting)).value_or("") != value) return {};
    const MutexLock lock(mutex_);
    gears_->SetManual(manual_ = manual);
  }
  task_.Schedule(clock_.Now());
  return {};
}

Result<GearReport> GearController::Report(bool look_ahead) {
  if (!tiered_) return Fail(CheckGear(array_.config.Get()->pool, 1).error());
  GearReport report;
  Layout layout;
  {
    const MetaStore::ReadTxn catalog = array_.meta.Lock();
    layout = array_.map.LayoutOf(*catalog);
    report.away.resize(layout.groups.size());
    for (const Disk& disk : catalog->disks.all()) {
      if (!disk.out_of_reach()) continue;
      const std::optional<Slot> slot = array_.map.SlotOf(disk.id);
      if (slot) report.away[Raw(disk.group)].push_back(*slot);
      if (disk.shard_bytes > 0) report.gaps.insert({disk.group, disk.tier});
    }
  }
  // The configuration is read after the layout, so that it has a disk that was added in between.
  const auto config = array_.config.Get();
  report.allowed = AllowedGears(*config, layout);
  const LocalTime now = Now();
  {
    const MutexLock lock(mutex_);
    gears_->Configure(*config, report.allowed);
    report.choice = gears_->Choose(now);
    if (manual_ && now.seconds < manual_->until) report.manual = manual_;
    if (look_ahead) report.outlook = gears_->LookAhead(now);
  }
  report.utc_offset = now.utc_offset;
  report.tiers = TiersOnDuty(config->pool, report.choice.gear, now.day());
  // Absent disks still count against the limits, because waking their group tries to start them
  // too.
  report.duty = ChooseDuty(*config, layout, report.choice.gear, now.day(), report.gaps);
  for (size_t group = 0; group < report.duty.size(); ++group) {
    for (const Slot slot : report.away[group]) std::erase(report.duty[group], slot);
  }
  return report;
}

Instant GearController::Step(const std::stop_token& stop) {
  static_cast<void>(SaveLoad(false));  // This fails in a read-only pool, which still shifts.
  const Instant next_minute = clock_.Now() + TimeToNextGearChoice(Now().seconds);
  if (!Shift(stop)) return kNever;
  return std::min(next_minute, next_probe_.load());
}

Result<FairMutex::Guard> GearController::SuspendDisk(std::optional<Slot> slot,
                                                     const std::stop_token& stop) {
  FairMutex::Guard guard = TRY(shift_mutex_.Lock(stop));
  for (std::vector<Slot>& slots : on_duty_) {
    std::erase_if(slots, [&](Slot other) { return !slot || other == *slot; });
  }
  array_.manager.SetDuty(AllSlots(on_duty_));
  ScheduleSoon();
  return guard;
}

Status GearController::Shift(const std::stop_token& stop) {
  const FairMutex::Guard guard = TRY(shift_mutex_.Lock(stop));
  const GearReport report = TRY(Report(false));
  const GearChoice choice = report.choice;
  if (std::exchange(logged_gear_, choice.gear) != choice.gear)
    LogInfo("gear {} ({})", choice.gear, ToString(choice.reason));
  const Duty& duty = report.duty;
  if (duty == on_duty_ && clock_.Now() < next_probe_.load()) return {};

  const std::vector<Slot> all = AllSlots(duty);
  array_.manager.SetDuty(all);
  on_duty_ = duty;
  const bool search = clock_.Now() >= next_search_;
  if (search || AllSlots(report.away).empty()) next_search_ = clock_.Now() + kSearchInterval;
  const OpContext op{stop, {report.gaps.empty() ? "gear" : "failed disk"}};
  // Errors can be ignored: SpinUpAndProbe marks a disk that does not answer as absent, and the
  // disk_changed event then schedules another step.
  array_.executor.ParallelFor(choice.gear == 0 ? 0 : duty.size(), [&](size_t index) {
    const GroupId group{static_cast<uint32_t>(index)};
    if (!duty[index].empty())
      static_cast<void>(array_.manager.SpinUpAndProbe(group, duty[index], op));
    if (search && !report.away[index].empty())
      static_cast<void>(array_.manager.SpinUpAndProbe(group, report.away[index], op));
  });
  next_probe_ =
      choice.gear == 0 ? kNever : clock_.Now() + ProbeInterval(array_.config.Get()->power);
  return op.CheckCancelled();
}

}  // namespace archivefs
