#pragma once

#include <cstdint>

namespace archivefs {

// SplitMix64's output function: nearby inputs give unrelated outputs.
constexpr uint64_t Scramble(uint64_t value) {
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
  return value ^ (value >> 31);
}

}  // namespace archivefs
