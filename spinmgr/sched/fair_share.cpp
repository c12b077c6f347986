#include "spinmgr/sched/fair_share.h"

#include <algorithm>
#include <chrono>

namespace archivefs {
namespace {

// Each priority gets at least this share, so that neither starves.
constexpr double kLeastShare = 0.01;

using FractionalSeconds = std::chrono::duration<double>;

}  // namespace

FairShare::FairShare(double background_share, Duration round)
    : share_(std::clamp(background_share, kLeastShare, 1 - kLeastShare)),
      round_(FractionalSeconds(round).count()) {}

void FairShare::Account(Instant now) {
  // A priority that overruns its turn pays the time back later, but never more than one round.
  owed_ = std::clamp(owed_ + rate_ * FractionalSeconds(now - accounted_).count(), -round_, round_);
  accounted_ = now;
  if (now < turn_ends_) return;
  turn_ = turn_ == Priority::kForeground ? Priority::kBackground : Priority::kForeground;
  turn_ends_ = kNever;
}

void FairShare::SetContention(bool foreground_blocks, bool background_blocks) {
  const bool foreground_turn = turn_ == Priority::kForeground;
  const bool turn_in_use = foreground_turn ? foreground_blocks : background_blocks;
  const bool foreground_pays = turn_in_use ? foreground_turn : foreground_blocks;
  rate_ = foreground_pays ? share_ : (background_blocks ? share_ - 1 : 0);
  turn_ends_ = kNever;
  if (!turn_in_use) return;
  const double goal = foreground_turn ? round_ * share_ * (1 - share_) : 0;
  const FractionalSeconds left(std::max((goal - owed_) / rate_, 0.0));
  turn_ends_ = accounted_ + std::max(std::chrono::ceil<Duration>(left), Duration(1));
}

}  // namespace archivefs
