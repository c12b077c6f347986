// How a pool's disks are divided into groups, classes and tiers.
#pragma once

#include <cstdint>
#include <vector>

#include "base/ids.h"

namespace archivefs {

struct Group {
  GroupId id{};           // The group's index in Layout::groups.
  uint32_t class_id = 0;  // No two groups of one class can spin at the same time.
  std::vector<Slot> slots;
};

struct Layout {
  std::vector<Group> groups;
  // By slot: the disk's tier within its group. Empty in the capacity layout.
  std::vector<uint32_t> tier_of;
};

}  // namespace archivefs
