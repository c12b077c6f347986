#include "pool/snapshots/expiry.h"

#include <algorithm>

namespace archivefs {
namespace {

// A snapshot is taken at the end of its period or a little later. So it belongs to the period that
// holds the moment this many seconds before it.
constexpr int64_t kLateSnapshotSeconds = 1800;

void KeepForPeriod(Period period, uint32_t count, std::span<const Snapshot> automatic, Moment now,
                   std::vector<bool>& kept) {
  if (count == 0) return;
  int64_t last_end = EndOf(period, now.steady);
  for (size_t i = automatic.size(); i-- > 0;) {
    if ((automatic[i].automatic & BitOf(period)) == 0) continue;
    const int64_t end = EndOf(period, automatic[i].steady_time - kLateSnapshotSeconds);
    if (end < last_end) {
      if (count-- == 0) return;
      last_end = end;
    }
    kept[i] = true;
  }
}

// A lock must have run out by both clocks, or a jump forward would end it.
int64_t SecondsLocked(const Snapshot& snapshot, Moment now) {
  if (snapshot.locked_until == 0) return 0;
  return snapshot.locked_until -
         std::min(now.wall, snapshot.time + (now.steady - snapshot.steady_time));
}

}  // namespace

Expiry ChooseExpired(const SnapshotsConfig& config, std::span<const Snapshot> automatic,
                     Moment now) {
  Expiry expiry;
  std::vector<bool> kept(automatic.size());
  for (const Period period : kPeriods) {
    KeepForPeriod(period, CountFor(config, period), automatic, now, kept);
  }
  for (size_t i = 0; i + 1 < automatic.size(); ++i) {
    if (kept[i]) continue;
    if (const int64_t locked = SecondsLocked(automatic[i], now); locked > 0) {
      expiry.next_unlock = std::min(expiry.next_unlock.value_or(INT64_MAX), now.steady + locked);
    } else {
      expiry.names.push_back(automatic[i].name);
    }
  }
  return expiry;
}

}  // namespace archivefs
