// From domains to groups and classes. Pure functions.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "base/ids.h"
#include "base/result.h"
#include "config/config.h"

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

// Puts every disk into one group that can spin whole and hold a stripe within `max_shards`.
// `capacities` is indexed by slot. Where nothing fits it fails with kInvalid, naming the limit.
Result<Layout> PlanLayout(const Config& config, std::span<const uint64_t> capacities);

// Whether each group of a stored layout can still spin whole under today's limits, also in each
// gear that the configuration names. kInvalid if not.
Status CheckLayout(const Config& config, const Layout& layout);

// The group that a new disk should join. kInvalid if no group could spin with it.
Result<GroupId> ChooseGroupForDisk(const Config& config, const Layout& layout, Slot slot);

// The tier of that group that it should join. `capacities` is indexed by slot.
uint32_t ChooseTierForDisk(const Config& config, const Layout& layout, GroupId group, Slot slot,
                           std::span<const uint64_t> capacities);

}  // namespace archivefs
