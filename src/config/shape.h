// A pool's shape, and the values that a file implies for the parts of it that it leaves out.
#pragma once

#include <cstdint>
#include <optional>

#include "config/config.h"

namespace archivefs {

struct Shape {
  uint32_t data = 0;
  uint32_t parity = 0;
  uint32_t group_size = 0;

  bool operator==(const Shape&) const = default;
};

inline Shape ShapeOf(const PoolConfig& pool) { return {pool.data, pool.parity, pool.group_size}; }
void SetShape(const Shape& shape, PoolConfig& pool);

// What the file, or the command line, says.
struct GivenShape {
  std::optional<uint32_t> data;
  std::optional<uint32_t> parity;
  std::optional<uint32_t> group_size;
};

// Sets data, parity and group_size: as given, or else to suit the number of disks and their limits.
// Whether the disks can then be grouped is for PlanLayout to decide.
//
// Existing pools get their shape from this at every mount, so its results must never change. The
// shape of a new pool is DefaultShape's, which `init` writes into the file where the two differ.
void FillShape(const GivenShape& given, Config& config);

}  // namespace archivefs
