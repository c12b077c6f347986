// A tabu search that puts items into bins by swapping them. Only this folder uses it.
#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <random>
#include <vector>

namespace archivefs {

// A subclass defines the cost of an arrangement. Each step takes an item that is in conflict and
// makes its best swap, even if that raises the cost. The two items are then tabu for a few steps,
// which means that they are not chosen as partners. The effort is bounded, and the same input gives
// the same result.
class SwapSearch {
 public:
  virtual ~SwapSearch() = default;

 protected:
  struct Cost {
    int64_t hard = 0;  // Counts the limits that are broken.
    int64_t soft = 0;  // Counts the preferences that are not met.

    int64_t Weighted() const { return 2 * hard + soft; }
    auto operator<=>(const Cost&) const = default;
  };

  // Brings cost_ up to date as `item` enters `bin` (`change` is 1) or leaves it (-1).
  virtual void Count(size_t item, size_t bin, int change) = 0;
  virtual bool IsInConflict(size_t item) const = 0;

  void Swap(size_t a, size_t b);

  // Starts from `bin_of_`, for whose items Count must have been called, and leaves the best
  // arrangement seen there. Returns true if that arrangement breaks no limit.
  bool Minimize();

  std::vector<size_t> bin_of_;
  Cost cost_;

 private:
  void Move(size_t item, size_t bin);
  size_t PickConflict();
  size_t BestPartner(size_t item, size_t step, const std::vector<size_t>& tabu_until);

  std::mt19937_64 random_;  // The C++ standard fixes this generator's default seed and sequence.
};

}  // namespace archivefs
