// The first step of PlanLayout, which divides all disks into classes. Only this folder uses it.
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
  // By domain: how many disks each group may have in the domain. Over all classes these shares add
  // up to no more than the domain's `max_spinning`, so one group of each class can spin at the same
  // time.
  std::vector<uint32_t> spin_share;
};

// Divides the disks into `classes` classes that have `groups` groups of even size between them.
// Disks that are close in `order` stay together where nothing else decides, and each class lists
// its disks in that order.
//
// The arguments must give each class at least as many groups as any domain needs, which is the
// domain's number of disks divided by its `max_spinning`. Returns nothing if the search fails. With
// one class it cannot fail.
std::optional<std::vector<DiskClass>> FormClasses(const Config& config, std::span<const Slot> order,
                                                  size_t groups, size_t classes);

// Returns, for each domain, how many of `slots` are in it.
std::vector<size_t> CountMembers(const Config& config, std::span<const Slot> slots);

inline size_t DivideRoundingUp(size_t a, size_t b) { return (a + b - 1) / b; }

}  // namespace archivefs
