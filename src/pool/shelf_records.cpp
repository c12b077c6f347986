// Shelf: what the catalog keeps of each wake-up and each change of power.
#include <algorithm>
#include <array>
#include <set>
#include <string_view>

#include "pool/energy.h"
#include "pool/shelf.h"

namespace archivefs {
namespace {

// As the catalog stores them.
constexpr std::array kStoredPower = {PowerState::kUnknown, PowerState::kActive,
                                     PowerState::kStandby, PowerState::kOff};

bool IsAtRest(PowerState state) {
  return state == PowerState::kStandby || state == PowerState::kOff;
}

// Changes nothing if the state is the same, so that opening and closing a pool writes no row.
void EnterPowerState(Disk& disk, PowerState state, Timestamp now) {
  const auto* stored = std::find(kStoredPower.begin(), kStoredPower.end(), state);
  const auto power =
      stored == kStoredPower.end() ? 0 : static_cast<uint32_t>(stored - kStoredPower.begin());
  if (power == disk.power && (disk.power_since != 0 || !IsAtRest(state))) return;
  const RestTime rest = RestTimeOf(disk, now);
  disk.standby_seconds = rest.standby_seconds;
  disk.off_seconds = rest.off_seconds;
  disk.power = power;
  disk.power_since = now.seconds;
}

// A disk that is away may never be seen to stop, and must not keep a wake-up open for ever.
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

PowerState StoredPower(const Disk& disk) {
  return disk.power < kStoredPower.size() ? kStoredPower[disk.power] : PowerState::kUnknown;
}

// These two keep records only. A catalog that cannot take them has reported that already.
void Shelf::RecordWake(const std::vector<Slot>& slots, const WakeCause& cause) {
  static_cast<void>([&]() -> Status {
    const Ledger::Access catalog = TRY(ledger_.Write());
    archivefs::Wake wake{ledger_.Now().seconds, "", cause.reason, cause.pid, cause.uid,
                         cause.program};
    for (const Slot slot : slots) {
      const std::optional<DiskId> id = DiskAt(slot);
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

void Shelf::RecordPower(Slot slot, PowerState state) {
  const Result<Ledger::Access> catalog = ledger_.Write();
  const std::optional<DiskId> id = DiskAt(slot);
  if (catalog && id) {
    const Timestamp now = ledger_.Now();
    const bool stopped = IsAtRest(state) && !IsAtRest(StoredPower((*catalog)->disks[*id]));
    static_cast<void>(
        (*catalog)->disks.Modify(*id, [&](Disk& disk) { EnterPowerState(disk, state, now); }));
    if (stopped) static_cast<void>(EndWakes(**catalog, now));
  }
  on_news_();
}

}  // namespace archivefs
