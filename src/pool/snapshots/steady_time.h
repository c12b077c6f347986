#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "base/clock.h"
#include "meta/tree/snapshot_table.h"
#include "pool/snapshots/periods.h"

namespace archivefs {

// The clock by which automatic snapshots expire. It counts only time that has certainly passed:
// - the time for which the pool is open, by the monotonic clock;
// - the time between two readings of the wall clock that a time server has both confirmed. That
//   covers the time for which the pool was closed or the machine was suspended.
//
// It starts at the wall clock's time, and so equals that for as long as nothing has jumped or gone
// uncounted. It is stored only in the snapshots, so keeping it costs no writes. Not thread-safe.
class SteadyTime {
 public:
  // Goes on from the last of the `automatic` snapshots, which are in the order of their taking.
  SteadyTime(Clock& clock, std::span<const Snapshot> automatic);

  struct Reading : Moment {
    bool is_synchronized = false;
  };
  Reading Read();

  // When the steady time will be `steady`.
  Instant InstantOf(int64_t steady) const;

 private:
  Clock& clock_;
  // The steady time was `origin_time_` at `origin_`, which is the start of a wall clock's second.
  Instant origin_;
  int64_t origin_time_ = 0;
  std::optional<Moment> confirmed_;  // The last reading that a time server confirmed.
};

}  // namespace archivefs
