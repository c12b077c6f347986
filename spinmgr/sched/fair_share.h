// Divides the time of one class between users and background work, while both want it.
#pragma once

#include "base/clock.h"
#include "spinmgr/sched/job.h"

namespace archivefs {

// Users go first until they have kept background work waiting for their part of a round. Then it
// has the turn until that debt is paid. Time that only one side wants is free.
class FairShare {
 public:
  FairShare(double background_share, Duration round);

  // Books the time since the last call, and passes the turn on if it is used up.
  void Account(Instant now);

  // Says, after Account, which sides from now on run while the other waits.
  void SetContention(bool foreground_in_the_way, bool background_in_the_way);

  Priority turn() const { return turn_; }

  // When the turn passes on, if nothing changes.
  Instant turn_ends() const { return turn_ends_; }

 private:
  double share_;
  double round_;     // In seconds, like `owed_`.
  double owed_ = 0;  // To background work.
  double rate_ = 0;
  Priority turn_ = Priority::kForeground;
  Instant accounted_{};
  Instant turn_ends_ = kNever;
};

}  // namespace archivefs
