// How a pool's disks are divided into groups, classes and tiers.
#pragma once

#include <cstdint>
#include <vector>

#include "base/ids.h"

namespace archivefs {

struct Group {
  GroupId id{};           // Its index in Layout::groups.
  uint32_t class_id = 0;  // Groups of one class exclude each other.
  std::vector<Slot> slots;
};

struct Layout {
  std::vector<Group> groups;
  std::vector<uint32_t> tier_of;  // By slot, within its group. Empty in the capacity layout.
};

}  // namespace archivefs
