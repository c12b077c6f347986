#include "spinmgr/sched/fair_share.h"

#include <algorithm>
#include <chrono>

namespace archivefs {
namespace {

// Neither side is ever shut out altogether.
constexpr double kLeastShare = 0.01;

using FractionalSeconds = std::chrono::duration<double>;

}  // namespace

FairShare::FairShare(double background_share, Duration round)
    : share_(std::clamp(background_share, kLeastShare, 1 - kLeastShare)),
      round_(FractionalSeconds(round).count()) {}

void FairShare::Account(Instant now) {
  // A side that overruns its turn pays for that later, up to a round.
  owed_ = std::clamp(owed_ + rate_ * FractionalSeconds(now - accounted_).count(), -round_, round_);
  accounted_ = now;
  if (now < turn_ends_) return;
  turn_ = turn_ == Priority::kForeground ? Priority::kBackground : Priority::kForeground;
  turn_ends_ = kNever;
}

void FairShare::SetContention(bool foreground_in_the_way, bool background_in_the_way) {
  const bool users_turn = turn_ == Priority::kForeground;
  const bool turn_in_use = users_turn ? foreground_in_the_way : background_in_the_way;
  const bool users_pay = turn_in_use ? users_turn : foreground_in_the_way;
  rate_ = users_pay ? share_ : (background_in_the_way ? share_ - 1 : 0);
  turn_ends_ = kNever;
  if (!turn_in_use) return;
  const double goal = users_turn ? round_ * share_ * (1 - share_) : 0;
  const FractionalSeconds left(std::max((goal - owed_) / rate_, 0.0));
  turn_ends_ = accounted_ + std::max(std::chrono::ceil<Duration>(left), Duration(1));
}

}  // namespace archivefs
