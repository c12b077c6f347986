#include "pool/snapshots/steady_time.h"

#include <algorithm>
#include <chrono>

namespace archivefs {

SteadyTime::SteadyTime(Clock& clock, std::span<const Snapshot> automatic) : clock_(clock) {
  const Timestamp wall = clock.WallTime();
  origin_ = clock.Now() - Duration(wall.nanos);
  origin_time_ = automatic.empty() ? wall.seconds : automatic.back().steady_time;
  for (const Snapshot& snapshot : automatic) {
    if (snapshot.time_is_synchronized) confirmed_ = Moment{snapshot.time, snapshot.steady_time};
  }
}

SteadyTime::Reading SteadyTime::Read() {
  // Asking before and after guards against a clock that is set in between.
  const bool was_synchronized = clock_.IsSynchronized();
  Moment now;
  now.steady = origin_time_ + (clock_.Now() - origin_) / 1s;
  now.wall = clock_.WallTime().seconds;
  if (!was_synchronized || !clock_.IsSynchronized()) return {now, false};

  // The two clocks can differ by a second through rounding alone, which must not add up.
  const int64_t uncounted =
      confirmed_ ? (now.wall - confirmed_->wall) - (now.steady - confirmed_->steady) : 0;
  if (uncounted > 1) {
    origin_time_ += uncounted;
    now.steady += uncounted;
  }
  confirmed_ = now;
  return {now, true};
}

Instant SteadyTime::InstantOf(int64_t steady) const {
  // A lock may end later than an Instant can say.
  return origin_ + std::min<std::chrono::seconds>(std::chrono::seconds(steady - origin_time_),
                                                  std::chrono::years(100));
}

}  // namespace archivefs
