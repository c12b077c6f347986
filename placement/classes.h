// The planner's first half: from all disks to classes. For this folder only.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "base/ids.h"
#include "config/config.h"

namespace archivefs {

// Disks that are to be split into groups, of which one spins at a time.
struct DiskClass {
  std::vector<Slot> slots;
  size_t groups = 0;
  // By domain: the disks that each group may have there. Over all classes these shares add up to no
  // more than the domain's `max_spinning`, so any one group of each class can spin with the others.
  std::vector<uint32_t> spin_share;
};

// Divides the disks into `classes` classes that have `groups` groups of even size between them.
// Disks that are close in `order` stay together where nothing else decides, and each class lists
// its disks in that order. Each class must get at least as many groups as any domain needs: its
// disks over its `max_spinning`. Empty if the search fails, which it cannot for one class.
std::optional<std::vector<DiskClass>> FormClasses(const Config& config, std::span<const Slot> order,
                                                  size_t groups, size_t classes);

// By domain, the number of disks in it.
std::vector<size_t> CountMembers(const Config& config, std::span<const Slot> slots);

inline size_t DivideRoundingUp(size_t a, size_t b) { return (a + b - 1) / b; }

}  // namespace archivefs
