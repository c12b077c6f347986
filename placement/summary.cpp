#include "placement/summary.h"

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "placement/shard_limits.h"
#include "placement/spin_load.h"
#include "placement/stripe.h"

namespace archivefs {
namespace {

GroupSummary SummarizeGroup(const Config& config, const Group& group,
                            std::span<const uint64_t> capacities) {
  GroupSummary summary;
  std::vector<DiskRoom> rooms;
  for (const Slot slot : group.slots) {
    rooms.push_back({slot, capacities[slot]});
    summary.raw_bytes += capacities[slot];
  }
  summary.usable_bytes = UsableBytes(config, rooms);
  const auto width = static_cast<uint32_t>(WidestStripe(config, group.slots));
  summary.data = std::max(width, config.pool.parity) - config.pool.parity;
  return summary;
}

// The part of all spin limits that a group takes.
double SpinWeight(const Config& config, const Group& group) {
  double weight = 0;
  for (const Slot slot : group.slots) {
    weight += 1.0 / config.power.max_spinning.value_or(UINT32_MAX);
    for (const size_t domain : config.disks[slot].domains) {
      weight += 1.0 / config.domains[domain].max_spinning.value_or(UINT32_MAX);
    }
  }
  return weight;
}

struct Together {
  uint32_t groups = 0;
  std::vector<Slot> slots;
};

// The true most is a packing problem. This takes the lightest groups first, from several starts.
Together MostTogether(const Config& config, const Layout& layout) {
  constexpr size_t kMaxStarts = 64;
  std::vector<std::pair<double, size_t>> lightest;
  for (const Group& group : layout.groups)
    lightest.emplace_back(SpinWeight(config, group), lightest.size());
  std::sort(lightest.begin(), lightest.end());
  const size_t starts = std::min(lightest.size(), kMaxStarts);
  Together best;
  for (size_t start = 0; start < starts; ++start) {
    SpinLoad load(config);
    Together found;
    for (size_t i = 0; i < lightest.size(); ++i) {
      const size_t next = (start * lightest.size() / starts + i) % lightest.size();
      const std::vector<Slot>& slots = layout.groups[lightest[next].second].slots;
      if (!load.Admits(slots)) continue;
      load.Add(slots);
      ++found.groups;
      found.slots.insert(found.slots.end(), slots.begin(), slots.end());
    }
    if (std::pair(found.groups, found.slots.size()) > std::pair(best.groups, best.slots.size())) {
      best = std::move(found);
    }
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

void SortFailureDomains(const Config& config, const Layout& layout, LayoutSummary& summary) {
  std::vector<bool> fatal(config.domains.size());
  for (const Group& group : layout.groups) {
    std::map<size_t, std::vector<Slot>> members;
    for (const Slot slot : group.slots) {
      for (const size_t domain : config.disks[slot].domains) members[domain].push_back(slot);
    }
    for (const auto& [domain, slots] : members) {
      if (config.domains[domain].max_shards > config.pool.parity &&
          WidestStripe(config, slots) > config.pool.parity) {
        fatal[domain] = true;
      }
    }
  }
  for (size_t domain = 0; domain < fatal.size(); ++domain) {
    if (!config.domains[domain].max_shards) continue;
    (fatal[domain] ? summary.domains_not_survived : summary.domains_survived).push_back(domain);
  }
}

}  // namespace

LayoutSummary Summarize(const Config& config, const Layout& layout,
                        std::span<const uint64_t> capacities) {
  LayoutSummary summary;
  std::set<uint32_t> classes;
  for (const Group& group : layout.groups) {
    summary.groups.push_back(SummarizeGroup(config, group, capacities));
    summary.raw_bytes += summary.groups.back().raw_bytes;
    summary.usable_bytes += summary.groups.back().usable_bytes;
    classes.insert(group.class_id);
  }
  summary.classes = static_cast<uint32_t>(classes.size());
  summary.disk_failures_survived = config.pool.parity;
  SortFailureDomains(config, layout, summary);

  const Together together = MostTogether(config, layout);
  summary.concurrent_groups = together.groups;
  summary.concurrent_disks = static_cast<uint32_t>(together.slots.size());
  const ModelConfig& model = config.model;
  const auto disks = static_cast<double>(config.disks.size());
  const auto starting = static_cast<double>(MostStarting(config, together.slots));
  summary.standby_watts = disks * model.standby_watts;
  summary.always_on_watts = disks * model.active_watts;
  summary.peak_watts = summary.standby_watts +
                       summary.concurrent_disks * (model.active_watts - model.standby_watts) +
                       starting * std::max(0.0, model.spin_up_watts - model.active_watts);
  return summary;
}

}  // namespace archivefs
