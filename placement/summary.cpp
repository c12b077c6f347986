#include "placement/summary.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <random>
#include <set>
#include <utility>

#include "config/enclosures.h"
#include "placement/duty.h"
#include "placement/shard_limits.h"
#include "placement/spin_load.h"
#include "placement/stripe.h"

namespace archivefs {
namespace {

GroupSummary SummarizeGroup(const Config& config, const Layout& layout, const Group& group,
                            std::span<const uint64_t> capacities) {
  GroupSummary summary;
  for (const Slot slot : group.slots) summary.raw_bytes += capacities[slot];
  summary.usable_bytes = UsableBytes(config, EmptyRooms(config, layout, group, capacities));
  const auto width = static_cast<uint32_t>(WidestStripe(config, group.slots, layout.tier_of));
  summary.data = std::max(width, config.pool.parity) - config.pool.parity;
  return summary;
}

struct ConcurrentGroups {
  std::vector<size_t> groups;
  size_t disks = 0;
};

// Searches for the largest set of groups that can spin together. That is a packing problem, so this
// uses a heuristic: it repeatedly takes a few groups out of a full set, and refills the set in
// random order.
ConcurrentGroups MostConcurrentGroups(const Config& config, const Layout& layout) {
  constexpr size_t kMaxDisksTried = 500'000;
  constexpr size_t kRoundsPerGroup = 40;
  constexpr size_t kTakenOut = 2;
  const size_t count = layout.groups.size();
  const auto slots_of = [&](size_t group) { return std::span(layout.groups[group].slots); };
  std::mt19937_64 random;
  SpinLoad load(config);
  std::vector<size_t> stopped(count);
  std::iota(stopped.begin(), stopped.end(), 0);
  std::erase_if(stopped, [&](size_t group) { return slots_of(group).empty(); });
  ConcurrentGroups now;
  ConcurrentGroups best;
  const size_t rounds = std::min(1 + kMaxDisksTried / config.disks.size(), kRoundsPerGroup * count);
  for (size_t round = 0; round < rounds && !stopped.empty(); ++round) {
    for (size_t i = 0; i < kTakenOut && !now.groups.empty(); ++i) {
      std::swap(now.groups[random() % now.groups.size()], now.groups.back());
      load.Remove(slots_of(now.groups.back()));
      now.disks -= slots_of(now.groups.back()).size();
      stopped.push_back(now.groups.back());
      now.groups.pop_back();
    }
    // This avoids std::shuffle, whose result differs between standard libraries.
    for (size_t i = 1; i < stopped.size(); ++i) std::swap(stopped[i], stopped[random() % (i + 1)]);
    std::erase_if(stopped, [&](size_t group) {
      if (!load.Admits(slots_of(group))) return false;
      load.Add(slots_of(group));
      now.groups.push_back(group);
      now.disks += slots_of(group).size();
      return true;
    });
    if (std::pair(now.groups.size(), now.disks) > std::pair(best.groups.size(), best.disks))
      best = now;
  }
  return best;
}

size_t MostStarting(const Config& config, std::span<const Slot> slots) {
  std::vector<uint32_t> starting(config.domains.size());
  size_t total = 0;
  for (const Slot slot : slots) {
    const std::vector<size_t>& domains = config.disks[slot].domains;
    const auto is_full = [&](size_t i) { return starting[i] == config.domains[i].max_starting; };
    if (total == config.power.max_starting ||
        std::any_of(domains.begin(), domains.end(), is_full)) {
      continue;
    }
    for (const size_t domain : domains) ++starting[domain];
    ++total;
  }
  return total;
}

bool CanFailWhole(const DomainConfig& domain) { return domain.max_shards || domain.is_enclosure(); }

void SortFailureDomains(const Config& config, const Layout& layout, LayoutSummary& summary) {
  std::vector<bool> fatal(config.domains.size());
  for (const Group& group : layout.groups) {
    std::map<size_t, std::vector<Slot>> members;
    for (const Slot slot : group.slots) {
      for (const size_t domain : config.disks[slot].domains) members[domain].push_back(slot);
    }
    for (const auto& [domain, slots] : members) {
      if (CanFailWhole(config.domains[domain]) &&
          WidestStripe(config, slots, layout.tier_of) > config.pool.parity) {
        fatal[domain] = true;
      }
    }
  }
  for (size_t domain = 0; domain < fatal.size(); ++domain) {
    if (!CanFailWhole(config.domains[domain])) continue;
    (fatal[domain] ? summary.domains_not_survived : summary.domains_survived).push_back(domain);
  }
}

void CountEnclosures(const Config& config, const Layout& layout, LayoutSummary& summary) {
  const EnclosureTree tree = FindEnclosures(config);
  const auto count = [&](const Duty& lists) {
    std::set<size_t> found;
    for (const std::vector<Slot>& slots : lists) {
      for (const Slot slot : slots) {
        if (const std::optional<size_t> enclosure = tree.innermost[slot]) found.insert(*enclosure);
      }
    }
    return static_cast<uint32_t>(found.size());
  };
  Duty all;
  uint32_t& most = summary.enclosures_for_reads;
  for (const Group& group : layout.groups) {
    all.push_back(group.slots);
    if (!config.pool.tiered()) most = std::max(most, count({group.slots}));
  }
  for (uint32_t day = 0; config.pool.tiered() && day < config.pool.tiers(); ++day) {
    most = std::max(most, count(ChooseDuty(config, layout, config.pool.data, day)));
  }
  summary.enclosures = count(all);
}

}  // namespace

std::vector<DiskRoom> EmptyRooms(const Config& config, const Layout& layout, const Group& group,
                                 std::span<const uint64_t> capacities) {
  std::vector<DiskRoom> rooms;
  for (const Slot slot : group.slots) {
    rooms.push_back({slot, capacities[slot], layout.tier_of.empty() ? 0 : layout.tier_of[slot],
                     capacities[slot], IdentityOf(config.disks[slot].name)});
  }
  return rooms;
}

LayoutSummary Summarize(const Config& config, const Layout& layout,
                        std::span<const uint64_t> capacities) {
  LayoutSummary summary;
  std::set<uint32_t> classes;
  for (const Group& group : layout.groups) {
    summary.groups.push_back(SummarizeGroup(config, layout, group, capacities));
    summary.raw_bytes += summary.groups.back().raw_bytes;
    summary.usable_bytes += summary.groups.back().usable_bytes;
    summary.disks += static_cast<uint32_t>(group.slots.size());
    if (!group.slots.empty()) classes.insert(group.class_id);
  }
  summary.classes = static_cast<uint32_t>(classes.size());
  summary.disk_failures_survived = config.pool.parity;
  SortFailureDomains(config, layout, summary);
  CountEnclosures(config, layout, summary);

  const ConcurrentGroups together = MostConcurrentGroups(config, layout);
  std::vector<Slot> spinning;
  for (const size_t group : together.groups) {
    const std::vector<Slot>& slots = layout.groups[group].slots;
    spinning.insert(spinning.end(), slots.begin(), slots.end());
  }
  summary.concurrent_groups = static_cast<uint32_t>(together.groups.size());
  summary.concurrent_disks = static_cast<uint32_t>(together.disks);
  const ModelConfig& model = config.model;
  const auto disks = static_cast<double>(summary.disks);
  const auto starting = static_cast<double>(MostStarting(config, spinning));
  summary.standby_watts = disks * model.standby_watts;
  summary.always_on_watts = disks * model.active_watts;
  summary.peak_watts = summary.standby_watts +
                       summary.concurrent_disks * (model.active_watts - model.standby_watts) +
                       starting * std::max(0.0, model.spin_up_watts - model.active_watts);
  return summary;
}

}  // namespace archivefs
