#include "placement/swap_search.h"

namespace archivefs {
namespace {

// With up to kFewItems items, each is tried as a partner. With more, only a random sample is.
constexpr size_t kFewItems = 300;
constexpr size_t kPartnersSampled = 150;

constexpr size_t kMaxTabuSteps = 4;

// Swapping two equivalent disks costs nothing, so the best swaps alone may never leave a local
// minimum. After this many steps without a gain, the search makes a random swap.
constexpr size_t kStepsBeforeRandomSwap = 40;

// The search gives up after this many steps without a new best.
constexpr size_t kMaxStepsWithoutGain = 2500;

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

size_t SwapSearch::PickConflict() {
  const size_t items = bin_of_.size();
  size_t item = random_() % items;
  for (size_t tries = 0; tries < items && !IsInConflict(item); ++tries) item = random_() % items;
  return item;
}

size_t SwapSearch::BestPartner(size_t item, size_t step, const std::vector<size_t>& tabu_until) {
  const size_t items = bin_of_.size();
  const size_t item_bin = bin_of_[item];
  size_t partner = item;
  int64_t least = INT64_MAX;
  size_t ties = 0;
  Count(item, item_bin, -1);
  for (size_t i = 0; i < (items <= kFewItems ? items : kPartnersSampled); ++i) {
    const size_t other = items <= kFewItems ? i : random_() % items;
    const size_t other_bin = bin_of_[other];
    if (other_bin == item_bin || tabu_until[other] > step) continue;
    Count(other, other_bin, -1);
    Count(other, item_bin, 1);
    Count(item, other_bin, 1);
    const int64_t cost = cost_.Weighted();
    Count(item, other_bin, -1);
    Count(other, item_bin, -1);
    Count(other, other_bin, 1);
    if (cost < least) ties = 0;
    if (cost <= least && random_() % ++ties == 0) {
      least = cost;
      partner = other;
    }
  }
  Count(item, item_bin, 1);
  return partner;
}

bool SwapSearch::Minimize() {
  std::vector<size_t> tabu_until(bin_of_.size());
  std::vector<size_t> best = bin_of_;
  Cost least = cost_;
  for (size_t step = 0, last_gain = 0; least != Cost{} && step - last_gain < kMaxStepsWithoutGain;
       ++step) {
    const size_t item = PickConflict();
    const bool stuck = (step - last_gain + 1) % kStepsBeforeRandomSwap == 0;
    const size_t partner = stuck ? random_() % bin_of_.size() : BestPartner(item, step, tabu_until);
    Swap(item, partner);
    tabu_until[item] = tabu_until[partner] = step + 1 + random_() % kMaxTabuSteps;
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
