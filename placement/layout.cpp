#include "placement/layout.h"

#include <algorithm>
#include <optional>
#include <set>

#include "base/text.h"
#include "placement/duty.h"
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

void AssignClasses(const Config& config, Layout& layout) {
  SpinLoad load(config);
  std::vector<std::vector<const Group*>> classes;
  for (Group& group : layout.groups) {
    group.class_id = 0;
    if (group.slots.empty()) continue;
    load.Add(group.slots);
    const auto is_excluded = [&](const Group* other) { return !load.Admits(other->slots); };
    while (group.class_id < classes.size() &&
           !std::ranges::all_of(classes[group.class_id], is_excluded)) {
      ++group.class_id;
    }
    load.Remove(group.slots);
    if (group.class_id == classes.size()) classes.emplace_back();
    classes[group.class_id].push_back(&group);
  }
}

size_t SmallestGroup(const PoolConfig& pool) {
  const size_t data = std::min(pool.data, pool.group_size - pool.parity);
  return pool.parity + (pool.tiered() ? data : (3 * data + 3) / 4);
}

}  // namespace archivefs
