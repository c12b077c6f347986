// Shelf: what the catalog keeps of each wake-up and each change of power.
#include <algorithm>
#include <array>

#include "pool/shelf.h"

namespace archivefs {
namespace {

// As the catalog stores them.
constexpr std::array kStoredPower = {PowerState::kUnknown, PowerState::kActive,
                                     PowerState::kStandby, PowerState::kOff};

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
      TRY(catalog->disks.Modify(*id, [](Disk& disk) {
        ++disk.spin_ups;
        disk.power = 0;
      }));
    }
    if (cause.inode != InodeId{}) wake.path = TRY(catalog->names.PathOf(cause.inode)).value_or("");
    return catalog->wakes.Add(wake);
  }());
}

void Shelf::RecordPower(Slot slot, PowerState state) {
  const Result<Ledger::Access> catalog = ledger_.Write();
  const std::optional<DiskId> id = DiskAt(slot);
  const auto* stored = std::find(kStoredPower.begin(), kStoredPower.end(), state);
  if (catalog && id) {
    static_cast<void>((*catalog)->disks.Modify(*id, [&](Disk& disk) {
      disk.power =
          stored == kStoredPower.end() ? 0 : static_cast<uint32_t>(stored - &kStoredPower[0]);
    }));
  }
  on_news_();
}

}  // namespace archivefs
