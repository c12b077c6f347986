// Random numbers that depend on the seed alone, which those of <random> do not across libraries.
#pragma once

#include <cmath>
#include <cstdint>

namespace archivefs::sim {

// SplitMix64's output function: nearby inputs give unrelated outputs.
constexpr uint64_t Scramble(uint64_t value) {
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
  return value ^ (value >> 31);
}

class Random {
 public:
  explicit Random(uint64_t seed) : state_(Scramble(seed)) {}

  uint64_t Next() { return Scramble(state_ += 0x9e3779b97f4a7c15); }
  uint64_t Below(uint64_t limit) { return Next() % limit; }
  double Fraction() { return static_cast<double>(Next() >> 11) * 0x1p-53; }  // In [0, 1).
  double Exponential(double rate) { return -std::log1p(-Fraction()) / rate; }

 private:
  uint64_t state_;
};

}  // namespace archivefs::sim
