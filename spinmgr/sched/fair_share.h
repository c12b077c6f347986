// Divides the time of one class between foreground and background work, while both want it.
#pragma once

#include "base/clock.h"
#include "spinmgr/sched/job.h"

namespace archivefs {

// Foreground work has the turn first. While it keeps background work waiting, it runs up a debt of
// time. When its part of a round is over, background work has the turn until the debt is paid. Time
// that only one priority wants is not counted.
class FairShare {
 public:
  FairShare(double background_share, Duration round);

  // Adds the time since the last call to the debt, and passes the turn on if the turn is used up.
  void Account(Instant now);

  // Records which priorities are now running while the other one waits. Call Account first.
  void SetContention(bool foreground_blocks, bool background_blocks);

  Priority turn() const { return turn_; }

  // When the turn passes on, if nothing changes.
  Instant turn_ends() const { return turn_ends_; }

 private:
  double share_;
  double round_;     // The length of both turns together, in seconds.
  double owed_ = 0;  // The seconds that are owed to background work.
  // The change in `owed_` for each second that passes.
  double rate_ = 0;
  Priority turn_ = Priority::kForeground;
  Instant accounted_{};
  Instant turn_ends_ = kNever;
};

}  // namespace archivefs
