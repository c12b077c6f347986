#include "pool/disks/power_history.h"

#include <algorithm>
#include <cstdlib>
#include <optional>
#include <set>
#include <sstream>

#include "meta/settings.h"
#include "pool/runtime/stored_time.h"

namespace archivefs {
namespace {

// If a pool seems to have been closed for longer than this, then the clock is or was wrong, or the
// machine was off. No energy was saved in either case.
constexpr int64_t kMaxClosedSeconds = int64_t{90} * 86400;

// Closing the pool brings an older `power_since` up to date, so that the time for which the pool
// was open does not count towards kMaxClosedSeconds.
constexpr int64_t kMaxUnstoredRestSeconds = int64_t{30} * 86400;

bool IsAtRest(PowerState state) {
  return state == PowerState::kStandby || state == PowerState::kOff;
}

// Ends each wake-up whose disks have all stopped. A disk that is out of reach counts as stopped,
// because it may never be seen to stop.
Status EndWakes(Catalog& catalog, Timestamp now) {
  std::set<std::string_view> spinning;
  for (const Disk& disk : catalog.disks.all()) {
    if (!IsAtRest(StoredPower(disk)) && !disk.out_of_reach()) spinning.insert(disk.name);
  }
  return catalog.wakes.End(now.seconds, [&](const Wake& wake) {
    return std::ranges::none_of(wake.DiskNames(),
                                [&](const std::string& name) { return spinning.contains(name); });
  });
}

}  // namespace

PowerHistory::PowerHistory(MetaStore& meta, const DiskMap& map, Clock& clock)
    : meta_(meta),
      map_(map),
      clock_(clock),
      opened_time_(clock.WallTime()),
      opened_at_(clock.Now()) {
  const auto created = meta.Lock()->Setting(kCreatedSetting);
  std::istringstream(created.value_or(std::nullopt).value_or("")) >> created_;
}

// The count rises at the same moments as the seconds of the wall clock.
int64_t PowerHistory::SecondsOpen() const {
  return (clock_.Now() - opened_at_ + Duration(opened_time_.nanos)) / 1s;
}

int64_t PowerHistory::SecondsSincePowerChange(const Disk& disk) const {
  const MutexLock lock(mutex_);
  if (const auto changed = changed_at_.find(disk.id); changed != changed_at_.end()) {
    return SecondsOpen() - changed->second;
  }
  if (disk.power_since == 0) return 0;
  const int64_t closed = opened_time_.seconds - disk.power_since;
  return SecondsOpen() + (closed >= 0 && closed <= kMaxClosedSeconds ? closed : 0);
}

RestTime PowerHistory::RestTimeOf(const Disk& disk) const {
  RestTime rest{disk.standby_seconds, disk.off_seconds};
  const auto seconds = static_cast<uint64_t>(SecondsSincePowerChange(disk));
  if (StoredPower(disk) == PowerState::kStandby) rest.standby_seconds += seconds;
  if (StoredPower(disk) == PowerState::kOff) rest.off_seconds += seconds;

  // The totals may include a jump of the clock that was too small to stand out. They cannot be more
  // than the pool's age.
  const int64_t now = clock_.WallTime().seconds;
  if (!IsPlausibleTime(created_, now)) return rest;
  const auto age = static_cast<uint64_t>(std::max(now - created_, SecondsOpen()));
  rest.off_seconds = std::min(rest.off_seconds, age);
  rest.standby_seconds = std::min(rest.standby_seconds, age - rest.off_seconds);
  return rest;
}

// Changes nothing if the state is the same and the next process can rely on `power_since`, so that
// opening and closing a pool writes no row.
void PowerHistory::EnterPowerState(Disk& disk, PowerState state) {
  const uint32_t power = EncodePowerState(state);
  const int64_t now = clock_.WallTime().seconds;
  const int64_t elapsed = SecondsSincePowerChange(disk);
  const bool is_reliable = elapsed <= kMaxUnstoredRestSeconds &&
                           std::abs(now - disk.power_since - elapsed) <= kClockTolerance;
  if (power == disk.power && (!IsAtRest(state) || (disk.power_since != 0 && is_reliable))) return;
  const RestTime rest = RestTimeOf(disk);
  disk.standby_seconds = rest.standby_seconds;
  disk.off_seconds = rest.off_seconds;
  disk.power = power;
  disk.power_since = now;
  const MutexLock lock(mutex_);
  changed_at_[disk.id] = SecondsOpen();
}

Status PowerHistory::Restore(const Config& config, SpinManager::Options& options) const {
  const MetaStore::ReadTxn catalog = meta_.Lock();
  options.last_known.assign(config.disks.size(), PowerState::kUnknown);
  options.absent.assign(config.disks.size(), false);
  for (const Disk& disk : catalog->disks.all()) {
    // After a crash, a disk may have been started since its state was last committed.
    const std::optional<Slot> slot = map_.SlotOf(disk.id);
    if (slot && catalog->was_closed_cleanly()) options.last_known[*slot] = StoredPower(disk);
    if (slot) options.absent[*slot] = disk.out_of_reach();
  }

  options.spin_ups.assign(config.disks.size(), {});
  if (!config.power.daily_spin_ups) return {};
  for (const Wake& wake : TRY(catalog->wakes.All())) {
    const std::chrono::seconds age(clock_.WallTime().seconds - wake.time);
    if (age < 0s || age >= 24h) continue;
    const std::vector<std::string> names = wake.DiskNames();
    for (Slot slot = 0; slot < config.disks.size(); ++slot) {
      if (std::ranges::count(names, config.disks[slot].name) == 0) continue;
      options.spin_ups[slot].push_back(clock_.Now() - age);
    }
  }
  return {};
}

void PowerHistory::RecordWake(const std::vector<Slot>& slots, const WakeCause& cause) {
  static_cast<void>([&]() -> Status {
    const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
    Wake wake{meta_.Now().seconds, "", cause.reason, cause.pid, cause.uid, cause.program};
    for (const Slot slot : slots) {
      const std::optional<DiskId> id = map_.DiskAt(slot);
      if (!id) continue;
      wake.disks += catalog->disks[*id].name + '\0';
      TRY(catalog->disks.Modify(*id, [&](Disk& disk) {
        ++disk.spin_ups;
        EnterPowerState(disk, PowerState::kUnknown);
      }));
    }
    if (cause.inode != InodeId{}) wake.path = TRY(catalog->names.PathOf(cause.inode)).value_or("");
    return catalog->wakes.Add(wake);
  }());
}

void PowerHistory::RecordPower(Slot slot, PowerState state) {
  static_cast<void>([&]() -> Status {
    const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
    const std::optional<DiskId> id = map_.DiskAt(slot);
    if (!id) return {};
    const Timestamp now = meta_.Now();
    const bool stopped = IsAtRest(state) && !IsAtRest(StoredPower(catalog->disks[*id]));
    TRY(catalog->disks.Modify(*id, [&](Disk& disk) { EnterPowerState(disk, state); }));
    return stopped ? EndWakes(*catalog, now) : Status();
  }());
}

}  // namespace archivefs
