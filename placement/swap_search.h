// A local search that puts items into bins by swapping them. For this folder only.
#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <random>
#include <vector>

namespace archivefs {

// A subclass says what an arrangement costs. The search takes an item that is in conflict and
// makes its best swap, even for the worse, and does not move it again for a few steps. Its effort
// is bounded, and the same input gives the same result.
class SwapSearch {
 public:
  virtual ~SwapSearch() = default;

 protected:
  struct Cost {
    int64_t hard = 0;  // Breaches of limits.
    int64_t soft = 0;  // Wishes not met.

    int64_t Weighted() const { return 2 * hard + soft; }
    auto operator<=>(const Cost&) const = default;
  };

  // Brings cost_ up to date as `item` enters `bin` (`change` is 1) or leaves it (-1).
  virtual void Count(size_t item, size_t bin, int change) = 0;
  virtual bool IsInConflict(size_t item) const = 0;

  void Swap(size_t a, size_t b);

  // Starts from bin_of_, all counted, and ends at the best arrangement seen. True if that breaches
  // no limit.
  bool Minimize();

  std::vector<size_t> bin_of_;
  Cost cost_;

 private:
  void Move(size_t item, size_t bin);
  size_t PickConflict();
  size_t BestPartner(size_t item, size_t step, const std::vector<size_t>& resting_until);

  std::mt19937_64 random_;  // The standard fixes its seed and its sequence.
};

}  // namespace archivefs
