#include "placement/shard_limits.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <set>

namespace archivefs {
namespace {

constexpr size_t kMaxBacktracks = 2000;

}  // namespace

struct ShardLimits::Search {
  std::span<const size_t> preferred;
  size_t width = 0;
  size_t backtracks_left = 0;
  std::vector<uint32_t> taken;  // By limit.
  std::vector<size_t> picked;
  std::vector<size_t> best;
};

ShardLimits::ShardLimits(const Config& config, std::span<const DiskRoom> disks)
    : limits_of_(disks.size()) {
  std::map<size_t, std::vector<size_t>> in_domain;
  std::map<uint32_t, std::vector<size_t>> in_tier;
  for (size_t disk = 0; disk < disks.size(); ++disk) {
    for (const size_t domain : config.disks[disks[disk].slot].domains) {
      if (config.domains[domain].max_shards) in_domain[domain].push_back(disk);
    }
    if (config.pool.tiered()) in_tier[disks[disk].tier].push_back(disk);
  }
  const auto add = [&](uint32_t most, std::vector<size_t>& members) {
    if (members.size() <= most) return;
    for (const size_t disk : members) limits_of_[disk].push_back(limits_.size());
    limits_.push_back({most, std::move(members)});
  };
  for (auto& [domain, members] : in_domain) {
    const uint32_t most = config.domains[domain].max_shards.value_or(0);
    // Each tier takes one shard, so a domain that spans no more than `most` tiers needs no limit of
    // its own.
    std::set<size_t> tiers_or_disks;
    for (const size_t disk : members)
      tiers_or_disks.insert(config.pool.tiered() ? disks[disk].tier : disk);
    if (most < config.pool.data + config.pool.parity && tiers_or_disks.size() > most)
      add(most, members);
  }
  for (auto& entry : in_tier) add(1, entry.second);
  const auto contains = [&](size_t outer, size_t inner) {
    return std::includes(limits_[outer].members.begin(), limits_[outer].members.end(),
                         limits_[inner].members.begin(), limits_[inner].members.end());
  };
  for (const std::vector<size_t>& shared : limits_of_) {
    for (size_t i = 0; i < shared.size(); ++i) {
      for (size_t j = 0; j < i; ++j) {
        nested_ = nested_ && (contains(shared[i], shared[j]) || contains(shared[j], shared[i]));
      }
    }
  }
}

std::vector<size_t> ShardLimits::Pick(std::span<const size_t> preferred, size_t width) const {
  // Nested limits form a matroid, so the greedy choice is the best and needs no backtracking.
  Search search{preferred, width, nested_ ? 0 : kMaxBacktracks};
  search.taken.resize(limits_.size());
  Extend(search, 0);
  return search.best;
}

void ShardLimits::Extend(Search& search, size_t from) const {
  for (size_t next = from; next < search.preferred.size(); ++next) {
    if (search.picked.size() == search.width) break;
    if (search.picked.size() + search.preferred.size() - next <= search.best.size()) return;
    const size_t disk = search.preferred[next];
    const auto is_full = [&](size_t limit) { return search.taken[limit] == limits_[limit].most; };
    if (std::any_of(limits_of_[disk].begin(), limits_of_[disk].end(), is_full)) continue;
    for (const size_t limit : limits_of_[disk]) ++search.taken[limit];
    search.picked.push_back(disk);
    Extend(search, next + 1);
    search.picked.pop_back();
    for (const size_t limit : limits_of_[disk]) --search.taken[limit];
    if (search.best.size() == search.width || search.backtracks_left == 0) return;
    --search.backtracks_left;
  }
  if (search.picked.size() > search.best.size()) search.best = search.picked;
}

std::vector<Slot> FindWidestStripe(const Config& config, std::span<const Slot> slots,
                                   std::span<const uint32_t> tier_of) {
  std::vector<DiskRoom> disks;
  for (const Slot slot : slots) {
    disks.push_back(
        {.slot = slot, .tier = tier_of.empty() ? static_cast<uint32_t>(slot) : tier_of[slot]});
  }
  std::vector<size_t> all(slots.size());
  std::iota(all.begin(), all.end(), 0);
  std::vector<Slot> stripe;
  for (const size_t disk : ShardLimits(config, disks).Pick(all, config.pool.tiers())) {
    stripe.push_back(slots[disk]);
  }
  return stripe;
}

}  // namespace archivefs
