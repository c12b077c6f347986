// Chooses the shape of a new pool, and finds others to compare it with. These functions are pure.
// `capacities` is indexed by slot. docs/internals/layout.md gives the reasoning.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "config/config.h"
#include "config/shape.h"

namespace archivefs {

// Returns the shape for a new pool of the disks of `config`, of whose shape the owner has chosen
// the parts in `given`. If that has `data` or `group_size`, the result is FillShape's.
//
// Adding a disk never lowers the usable space, unless the pool gains a parity shard with it or a
// limit forces another group.
Shape DefaultShape(const Config& config, const GivenShape& given,
                   std::span<const uint64_t> capacities);

struct ShapeFigures {
  Shape shape;
  uint64_t usable_bytes = 0;
  size_t groups = 0;
  size_t largest_group = 0;  // The most disks that a read wakes.
};

// Returns up to three shapes that fit the limits. The first is that of `config`. The others are
// the default, and then shapes that hold more, wake fewer disks, or survive more than the default.
// A shape is left out if an earlier one is as good in all three.
std::vector<ShapeFigures> ShapesToCompare(const Config& config,
                                          std::span<const uint64_t> capacities);

}  // namespace archivefs
