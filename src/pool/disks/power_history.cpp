#include "pool/disks/power_history.h"

#include <algorithm>
#include <optional>
#include <set>

#include "pool/disks/energy.h"

namespace archivefs {
namespace {

bool IsAtRest(PowerState state) {
  return state == PowerState::kStandby || state == PowerState::kOff;
}

// Changes nothing if the state is the same, so that opening and closing a pool writes no row.
void EnterPowerState(Disk& disk, PowerState state, Timestamp now) {
  const uint32_t power = EncodePowerState(state);
  if (power == disk.power && (disk.power_since != 0 || !IsAtRest(state))) return;
  const RestTime rest = RestTimeOf(disk, now);
  disk.standby_seconds = rest.standby_seconds;
  disk.off_seconds = rest.off_seconds;
  disk.power = power;
  disk.power_since = now.seconds;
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
        EnterPowerState(disk, PowerState::kUnknown, {wake.time});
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
    TRY(catalog->disks.Modify(*id, [&](Disk& disk) { EnterPowerState(disk, state, now); }));
    return stopped ? EndWakes(*catalog, now) : Status();
  }());
}

}  // namespace archivefs
