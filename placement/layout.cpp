#include "placement/layout.h"

#include <algorithm>
#include <optional>
#include <set>
#include <tuple>

#include "base/text.h"
#include "placement/duty.h"
#include "placement/shard_limits.h"
#include "placement/spin_load.h"

namespace archivefs {

Status CheckLayout(const Config& config, const Layout& layout) {
  const std::string file = Printable(config.file.string());
  SpinLoad load(config);
  for (const Group& group : layout.groups) {
    if (std::any_of(group.slots.begin(), group.slots.end(),
                    [&](Slot slot) { return slot >= config.disks.size(); })) {
      return Fail(Code::kInvalid,
                  "{}: group {} has a disk that the file lacks; put its [[disk]] back", file,
                  Raw(group.id));
    }
    load.Add(group.slots);
    if (const std::optional<std::string> limit = load.BrokenLimit()) {
      return Fail(Code::kInvalid,
                  "{}: the {} disks of group {} must spin together, but {}; raise that limit", file,
                  group.slots.size(), Raw(group.id), *limit);
    }
    load.Remove(group.slots);
  }
  if (layout.tier_of.empty()) return {};
  std::set<uint32_t> gears = {config.power.min_gear};
  for (const GearWindow& window : config.power.schedule) gears.insert(window.gear);
  for (const uint32_t gear : gears) {
    if (const Status fits = CheckGearFits(config, layout, gear); !fits)
      return Fail(file, fits.error());
  }
  return {};
}

Result<GroupId> ChooseGroupForDisk(const Config& config, const Layout& layout, Slot slot) {
  // Of the groups whose stripe the disk would widen, choose the one with the narrowest stripe. If
  // there is none, choose the smallest group.
  std::optional<std::tuple<size_t, size_t, GroupId>> best;
  std::string obstacle = "the pool has no group";
  SpinLoad load(config);
  for (const Group& group : layout.groups) {
    std::vector<Slot> slots = group.slots;
    std::erase(slots, slot);
    const size_t width = WidestStripe(config, slots);
    slots.push_back(slot);
    load.Add(slots);
    if (const std::optional<std::string> limit = load.BrokenLimit()) {
      obstacle = *limit;
    } else {
      const bool widens = WidestStripe(config, slots) > width;
      const std::tuple rank(widens ? width : SIZE_MAX, slots.size(), group.id);
      if (!best || rank < *best) best = rank;
    }
    load.Remove(slots);
  }
  if (!best) {
    return Fail(Code::kInvalid, "{}: no group could spin with disk {}, as {}; raise that limit",
                Printable(config.file.string()), config.disks[slot].name, obstacle);
  }
  return std::get<GroupId>(*best);
}

}  // namespace archivefs
