#include "placement/growth.h"

#include <algorithm>
#include <optional>
#include <span>
#include <string>
#include <tuple>

#include "base/check.h"
#include "base/text.h"
#include "config/enclosures.h"
#include "placement/classes.h"
#include "placement/layout.h"
#include "placement/shard_limits.h"
#include "placement/spin_load.h"
#include "placement/tiers.h"

namespace archivefs {
namespace {

class Extender {
 public:
  Extender(const Config& config, const Layout& stored, const Growth& growth)
      : config_(config), stored_(stored), growth_(growth), enclosures_(FindEnclosures(config)) {}

  // Fails with the reason for which the disks could not join existing groups, if they are too few
  // for a group, and otherwise with the reason for which they could not form one.
  Result<Layout> Extend() const {
    const size_t count = growth_.added.size();
    const bool are_enough = count >= SmallestGroup(config_.pool);
    const bool are_apart = HaveEnclosuresOfTheirOwn();
    const size_t left_over = count % config_.pool.group_size;
    // How many of the disks join existing groups, in order of preference.
    std::vector<size_t> choices = {count, 0};
    if (count >= config_.pool.group_size) {
      choices = {are_apart ? 0 : std::min(left_over, CountVacancies()), 0, left_over, count};
    } else if (are_apart) {
      choices = {0, count};
    }
    std::optional<Error> obstacle;
    std::set<size_t> tried;
    for (const size_t joining : choices) {
      if ((joining < count && !are_enough) || !tried.insert(joining).second) continue;
      Result<Layout> layout = Attempt(joining);
      if (layout) return layout;
      if (!obstacle || joining == 0) obstacle = layout.error();
    }
    return Fail(obstacle.value());
  }

 private:
  bool IsOpen(const Group& group) const {
    return !group.slots.empty() && !growth_.closed.contains(group.id);
  }

  bool AreInOneEnclosure(Slot a, Slot b) const {
    return enclosures_.innermost[a] && enclosures_.innermost[a] == enclosures_.innermost[b];
  }

  bool GathersEnclosures() const {
    return !config_.pool.tiered() && config_.pool.arrangement == Arrangement::kAligned;
  }

  // Whether reading from an existing group would need another enclosure on if any disk joined it.
  bool HaveEnclosuresOfTheirOwn() const {
    return GathersEnclosures() && std::ranges::all_of(growth_.added, [&](Slot slot) {
             return enclosures_.innermost[slot] &&
                    std::ranges::none_of(stored_.groups, [&](const Group& group) {
                      return IsOpen(group) && HasDiskBeside(group, slot);
                    });
           });
  }

  bool HasDiskBeside(const Group& group, Slot slot) const {
    return std::ranges::any_of(group.slots,
                               [&](Slot other) { return AreInOneEnclosure(slot, other); });
  }

  // The number of disks that the existing groups lack for a whole stripe.
  size_t CountVacancies() const {
    const size_t width = std::min(config_.pool.group_size, config_.pool.tiers());
    size_t vacancies = 0;
    for (const Group& group : stored_.groups) {
      if (IsOpen(group)) vacancies += width - std::min(width, group.slots.size());
    }
    return vacancies;
  }

  // The added disks, with those first that share most domains with existing groups. Of disks that
  // are alike, the last come first, so that the new groups keep to the order of the file.
  std::vector<Slot> InOrderOfJoining() const {
    std::vector<Slot> present;
    for (const Group& group : stored_.groups) {
      if (IsOpen(group)) present.insert(present.end(), group.slots.begin(), group.slots.end());
    }
    const std::vector<size_t> members = CountMembers(config_, present);
    std::vector<Slot> order(growth_.added.rbegin(), growth_.added.rend());
    std::ranges::stable_sort(order, {}, [&](Slot slot) {
      return std::ranges::count_if(config_.disks[slot].domains,
                                   [&](size_t domain) { return members[domain] == 0; });
    });
    return order;
  }

  Result<Layout> Attempt(size_t joining) const {
    Layout layout = stored_;
    if (config_.pool.tiered()) layout.tier_of.resize(config_.disks.size());
    std::vector<Slot> rest = growth_.added;
    for (const Slot slot : joining == rest.size() ? growth_.added : InOrderOfJoining()) {
      if (growth_.added.size() - rest.size() == joining) break;
      TRY(Join(layout, slot));
      std::erase(rest, slot);
    }
    if (!rest.empty()) TRY(AddGroups(layout, rest));
    TRY(CheckLayout(config_, layout));
    AssignClasses(config_, layout);
    return layout;
  }

  // The disk goes to the narrowest stripe that it would widen. If there is none, it goes to the
  // smallest group, and by preference to one in its own enclosure.
  Status Join(Layout& layout, Slot slot) const {
    std::optional<std::tuple<size_t, bool, size_t, GroupId>> best;
    std::string obstacle = "every group is retiring or away";
    SpinLoad load(config_);
    for (const Group& group : layout.groups) {
      if (!IsOpen(group)) continue;
      std::vector<Slot> slots = group.slots;
      const size_t width = WidestStripe(config_, slots);
      slots.push_back(slot);
      load.Add(slots);
      if (const std::optional<std::string> limit = load.BrokenLimit()) {
        obstacle = *limit;
      } else {
        const std::tuple rank(WidestStripe(config_, slots) > width ? width : SIZE_MAX,
                              !GathersEnclosures() || !HasDiskBeside(group, slot), slots.size(),
                              group.id);
        if (!best || rank < *best) best = rank;
      }
      load.Remove(slots);
    }
    if (!best) {
      return Fail(Code::kInvalid, "{}: no group can take disk {}, as {}",
                  Printable(config_.file.string()), config_.disks[slot].name, obstacle);
    }
    const GroupId group = std::get<GroupId>(*best);
    if (config_.pool.tiered()) {
      layout.tier_of[slot] = ChooseTierForDisk(config_, layout, group, slot, growth_.capacities);
    }
    std::vector<Slot>& slots = layout.groups[Raw(group)].slots;
    slots.insert(std::ranges::upper_bound(slots, slot), slot);
    return {};
  }

  // Plans `slots` as if they were a pool of their own.
  Status AddGroups(Layout& layout, std::span<const Slot> slots) const {
    Config part = config_;
    part.pool.group_size = std::min(part.pool.group_size, static_cast<uint32_t>(slots.size()));
    part.disks.clear();
    std::vector<uint64_t> capacities;
    for (const Slot slot : slots) {
      part.disks.push_back(config_.disks[slot]);
      capacities.push_back(growth_.capacities[slot]);
    }
    const Layout planned = TRY(PlanLayout(part, capacities));
    for (const Group& group : planned.groups) {
      Group added{GroupId{static_cast<uint32_t>(layout.groups.size())}};
      for (const Slot index : group.slots) {
        added.slots.push_back(slots[index]);
        if (config_.pool.tiered()) layout.tier_of[slots[index]] = planned.tier_of[index];
      }
      std::ranges::sort(added.slots);
      layout.groups.push_back(std::move(added));
    }
    return {};
  }

  const Config& config_;
  const Layout& stored_;
  const Growth& growth_;
  const EnclosureTree enclosures_;
};

// Whether the layout could be extended if there were `more` further disks like the last one.
bool FitsWithMore(Config config, const Layout& stored, Growth growth, size_t more) {
  const Slot last = growth.added.back();
  for (size_t i = 0; i < more; ++i) {
    growth.added.push_back(config.disks.size());
    growth.capacities.push_back(growth.capacities[last]);
    config.disks.push_back(config.disks[last]);
  }
  return Extender(config, stored, growth).Extend().has_value();
}

// Says how many more disks would make whole groups. Empty if more disks would not help.
std::string AdviseMoreDisks(const Config& config, const Layout& stored, const Growth& growth) {
  const size_t size = config.pool.group_size;
  const size_t left_over = growth.added.size() % size;
  const size_t smallest = SmallestGroup(config.pool);
  const bool are_too_few = growth.added.size() < smallest;
  if (left_over == 0 || (!are_too_few && !FitsWithMore(config, stored, growth, size - left_over)))
    return "";
  std::string advice = fmt::format("A new group has {} disks, so add {} more in the same command",
                                   size, size - left_over);
  if (are_too_few && smallest < size)
    advice += fmt::format(" (or {} for a smaller group)", smallest - left_over);
  if (growth.added.size() > size) advice += fmt::format(", or leave {} out", left_over);
  return advice;
}

}  // namespace

Result<Layout> ExtendLayout(const Config& config, const Layout& stored, const Growth& growth) {
  CHECK(growth.capacities.size() == config.disks.size());
  Result<Layout> layout = Extender(config, stored, growth).Extend();
  if (layout || growth.added.empty()) return layout;
  const std::string advice = AdviseMoreDisks(config, stored, growth);
  if (advice.empty()) return layout;
  return Fail(Code::kInvalid, "{}. {}", layout.error().message, advice);
}

}  // namespace archivefs
