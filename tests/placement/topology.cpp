#include "topology.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <random>

namespace archivefs {
namespace {

bool Within(const Config& config, std::span<const Slot> slots,
            std::optional<uint32_t> DomainConfig::*limit) {
  std::map<size_t, uint32_t> counts;
  for (const Slot slot : slots) {
    for (const size_t domain : config.disks[slot].domains) {
      const std::optional<uint32_t>& most = config.domains[domain].*limit;
      if (most && ++counts[domain] > *most) return false;
    }
  }
  return true;
}

// Tries every subset of `rest`.
bool CanExtend(const Config& config, std::vector<Slot>& stripe, std::span<const Slot> rest,
               size_t width) {
  if (!WithinMaxShards(config, stripe) || stripe.size() + rest.size() < width) return false;
  if (stripe.size() == width) return true;
  stripe.push_back(rest[0]);
  if (CanExtend(config, stripe, rest.subspan(1), width)) return true;
  stripe.pop_back();
  return CanExtend(config, stripe, rest.subspan(1), width);
}

}  // namespace

Config PlainPool(size_t disks, uint32_t data, uint32_t parity, uint32_t group_size) {
  Config config;
  config.file = "/etc/pool.toml";
  config.pool.data = data;
  config.pool.parity = parity;
  config.pool.group_size = group_size;
  for (size_t i = 1; i <= disks; ++i) {
    config.disks.push_back({.name = "d" + std::to_string(i), .capacity = kTerabyte});
  }
  return config;
}

Config PelicanRack() {
  Config config = PlainPool(6 * 16 * 12, 15, 3, 24);
  const auto height = [](Slot slot) { return slot % 12; };
  const auto column = [](Slot slot) { return slot / 12; };
  AddDomains(config, "air", {.max_spinning = 1}, column);
  AddDomains(config, "tray", {.max_spinning = 2},
             [&](Slot slot) { return column(slot) / 16 * 12 + height(slot); });
  AddDomains(config, "pair", {.max_spinning = 1},
             [&](Slot slot) { return column(slot) / 2 * 12 + height(slot); });
  AddDomains(config, "chassis", {.max_shards = 3}, [&](Slot slot) { return height(slot) / 2; });
  return config;
}

Config Shuffled(const Config& config, uint64_t seed) {
  std::mt19937_64 random(seed);
  std::vector<size_t> new_index(config.domains.size());
  std::iota(new_index.begin(), new_index.end(), 0);
  std::shuffle(new_index.begin(), new_index.end(), random);
  Config shuffled = config;
  for (size_t i = 0; i < new_index.size(); ++i) {
    shuffled.domains[new_index[i]] = config.domains[i];
    shuffled.domains[new_index[i]].name = std::to_string(random());
  }
  std::shuffle(shuffled.disks.begin(), shuffled.disks.end(), random);
  for (DiskConfig& disk : shuffled.disks) {
    disk.name = std::to_string(random());
    for (size_t& domain : disk.domains) domain = new_index[domain];
    std::shuffle(disk.domains.begin(), disk.domains.end(), random);
  }
  return shuffled;
}

std::vector<uint64_t> CapacitiesOf(const Config& config) {
  std::vector<uint64_t> capacities;
  for (const DiskConfig& disk : config.disks) capacities.push_back(disk.capacity.value_or(0));
  return capacities;
}

Result<Layout> Plan(const Config& config) { return PlanLayout(config, CapacitiesOf(config)); }

bool CanSpin(const Config& config, std::span<const Slot> slots) {
  return slots.size() <= config.power.max_spinning.value_or(UINT32_MAX) &&
         Within(config, slots, &DomainConfig::max_spinning);
}

bool WithinMaxShards(const Config& config, std::span<const Slot> slots) {
  return Within(config, slots, &DomainConfig::max_shards);
}

std::string FaultIn(const Config& config, const Layout& layout) {
  const PoolConfig& pool = config.pool;
  std::vector<int> uses(config.disks.size());
  for (size_t i = 0; i < layout.groups.size(); ++i) {
    const Group& group = layout.groups[i];
    if (Raw(group.id) != i) return "an id is not its index";
    for (const Slot slot : group.slots) ++uses.at(slot);
    if (!CanSpin(config, group.slots)) return "a group cannot spin";
    const auto width =
        std::min<size_t>({group.slots.size(), pool.group_size, pool.data + pool.parity});
    std::vector<Slot> stripe;
    if (width <= pool.parity || !CanExtend(config, stripe, group.slots, width)) {
      return "a group holds no stripe";
    }
    for (const Group& other : std::span(layout.groups).first(i)) {
      if (other.class_id != group.class_id) continue;
      std::vector<Slot> both = group.slots;
      both.insert(both.end(), other.slots.begin(), other.slots.end());
      if (CanSpin(config, both)) return "two groups of one class can spin together";
    }
  }
  const bool once = std::all_of(uses.begin(), uses.end(), [](int count) { return count == 1; });
  return once ? "" : "a disk is not in exactly one group";
}

}  // namespace archivefs
