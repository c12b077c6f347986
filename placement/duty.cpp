#include "placement/duty.h"

#include <algorithm>
#include <iterator>

#include "placement/spin_load.h"

namespace archivefs {
namespace {

std::vector<Slot> DisksInTiers(const Layout& layout, const Group& group,
                               std::span<const uint32_t> tiers) {
  std::vector<Slot> slots;
  std::copy_if(group.slots.begin(), group.slots.end(), std::back_inserter(slots), [&](Slot slot) {
    return std::find(tiers.begin(), tiers.end(), layout.tier_of[slot]) != tiers.end();
  });
  std::sort(slots.begin(), slots.end());
  return slots;
}

// Describes a limit that the disks of `duty` break, alone or together with a group that is woken
// for writing.
std::optional<std::string> ObstacleTo(const Config& config, const Layout& layout,
                                      const Duty& duty) {
  SpinLoad load(config);
  for (const std::vector<Slot>& slots : duty) load.Add(slots);
  if (std::optional<std::string> limit = load.BrokenLimit()) return limit;
  for (const Group& group : layout.groups) {
    load.Remove(duty[Raw(group.id)]);
    load.Add(group.slots);
    if (const std::optional<std::string> limit = load.BrokenLimit()) {
      return fmt::format("group {} must be able to wake beside them, and {}", Raw(group.id),
                         *limit);
    }
    load.Remove(group.slots);
    load.Add(duty[Raw(group.id)]);
  }
  return std::nullopt;
}

}  // namespace

std::vector<uint32_t> TiersOnDuty(const PoolConfig& pool, uint32_t gear, int64_t day) {
  const int64_t tiers = pool.tiers();
  std::vector<uint32_t> on_duty(gear);
  for (uint32_t i = 0; i < gear; ++i) {
    on_duty[i] = static_cast<uint32_t>((day % tiers + tiers + i) % tiers);
  }
  return on_duty;
}

Status CheckGearFits(const Config& config, const Layout& layout, uint32_t gear) {
  for (uint32_t day = 0; gear > 0 && day < config.pool.tiers(); ++day) {
    const Duty duty = ChooseDuty(config, layout, gear, day);
    const std::optional<std::string> obstacle = ObstacleTo(config, layout, duty);
    if (!obstacle) continue;
    size_t disks = 0;
    for (const std::vector<Slot>& slots : duty) disks += slots.size();
    return Fail(Code::kInvalid,
                "gear {} keeps {} disks spinning, but {}; raise that limit, or choose a lower gear",
                gear, disks, *obstacle);
  }
  return {};
}

std::vector<uint32_t> AllowedGears(const Config& config, const Layout& layout) {
  std::vector<uint32_t> gears = {0};
  if (!config.pool.tiered()) return gears;
  for (uint32_t gear = config.pool.data;
       gear <= config.pool.tiers() && CheckGearFits(config, layout, gear); ++gear) {
    gears.push_back(gear);
  }
  return gears;
}

Duty ChooseDuty(const Config& config, const Layout& layout, uint32_t gear, int64_t day,
                const Gaps& gaps) {
  const std::vector<uint32_t> in_turn = TiersOnDuty(config.pool, config.pool.tiers(), day);
  Duty duty;
  for (const Group& group : layout.groups) {
    duty.push_back(DisksInTiers(layout, group, std::span(in_turn).first(gear)));
  }
  for (const Group& group : layout.groups) {
    const auto is_sound = [&](uint32_t tier) { return !gaps.contains({group.id, tier}); };
    if (gear == 0 || std::all_of(in_turn.begin(), in_turn.end(), is_sound)) continue;
    std::vector<uint32_t> sound_first = in_turn;
    std::stable_partition(sound_first.begin(), sound_first.end(), is_sound);
    for (const size_t count : {sound_first.size(), size_t{gear}}) {
      Duty wider = duty;
      wider[Raw(group.id)] = DisksInTiers(layout, group, std::span(sound_first).first(count));
      if (ObstacleTo(config, layout, wider)) continue;
      duty = std::move(wider);
      break;
    }
  }
  return duty;
}

}  // namespace archivefs
