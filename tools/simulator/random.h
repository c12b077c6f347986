// Random numbers that depend on the seed alone. The distributions of <random> differ between
// standard libraries.
#pragma once

#include <cmath>
#include <cstdint>
#include <numbers>

#include "base/scramble.h"

namespace archivefs::sim {

class Random {
 public:
  explicit Random(uint64_t seed) : state_(Scramble(seed)) {}

  uint64_t Next() { return Scramble(state_ += 0x9e3779b97f4a7c15); }
  uint64_t Below(uint64_t limit) { return Next() % limit; }
  double Fraction() { return static_cast<double>(Next() >> 11) * 0x1p-53; }  // In [0, 1).
  double Exponential(double rate) { return -std::log1p(-Fraction()) / rate; }
  double Normal() {
    const double radius = std::sqrt(Exponential(0.5));
    return radius * std::cos(2 * std::numbers::pi * Fraction());
  }

 private:
  uint64_t state_;
};

}  // namespace archivefs::sim
