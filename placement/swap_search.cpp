#include "placement/swap_search.h"

#include <algorithm>

namespace archivefs {
namespace {

constexpr size_t kMaxPartnersTried = 400;
constexpr size_t kMaxRestSteps = 4;

// The search gives up after this many steps without a new best.
constexpr size_t kPatience = 300;
constexpr size_t kPatiencePerItem = 6;

}  // namespace

void SwapSearch::Move(size_t item, size_t bin) {
  Count(item, bin_of_[item], -1);
  bin_of_[item] = bin;
  Count(item, bin, 1);
}

void SwapSearch::Swap(size_t a, size_t b) {
  const size_t bin_of_a = bin_of_[a];
  Move(a, bin_of_[b]);
  Move(b, bin_of_a);
}

void SwapSearch::Step(size_t step, std::vector<size_t>& resting_until) {
  const size_t items = bin_of_.size();
  size_t item = random_() % items;
  for (size_t tries = 0; tries < items && !IsInConflict(item); ++tries) item = random_() % items;

  const size_t home = bin_of_[item];
  size_t partner = item;
  int64_t least = INT64_MAX;
  size_t ties = 0;
  Count(item, home, -1);
  for (size_t i = 0; i < std::min(items, kMaxPartnersTried); ++i) {
    const size_t other = items <= kMaxPartnersTried ? i : random_() % items;
    const size_t away = bin_of_[other];
    if (away == home || resting_until[other] > step) continue;
    Count(other, away, -1);
    Count(other, home, 1);
    Count(item, away, 1);
    const int64_t cost = cost_.Weighted();
    Count(item, away, -1);
    Count(other, home, -1);
    Count(other, away, 1);
    if (cost < least) ties = 0;
    if (cost <= least && random_() % ++ties == 0) {
      least = cost;
      partner = other;
    }
  }
  Count(item, home, 1);
  Swap(item, partner);
  resting_until[item] = resting_until[partner] = step + 1 + random_() % kMaxRestSteps;
}

bool SwapSearch::Minimize() {
  const size_t patience = kPatience + kPatiencePerItem * bin_of_.size();
  std::vector<size_t> resting_until(bin_of_.size());
  std::vector<size_t> best = bin_of_;
  Cost least = cost_;
  for (size_t step = 0, last_gain = 0; least != Cost{} && step - last_gain < patience; ++step) {
    Step(step, resting_until);
    if (cost_ < least) {
      least = cost_;
      best = bin_of_;
      last_gain = step;
    }
  }
  for (size_t item = 0; item < best.size(); ++item) Move(item, best[item]);
  return cost_.hard == 0;
}

}  // namespace archivefs
