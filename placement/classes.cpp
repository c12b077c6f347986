#include "placement/classes.h"

#include <algorithm>
#include <boost/pending/disjoint_sets.hpp>
#include <map>
#include <utility>

#include "base/check.h"
#include "placement/swap_search.h"

namespace archivefs {
namespace {

// Disks that must be in one class, because they share a domain with `max_spinning` = 1, and two
// classes cannot each have a share of that.
struct Block {
  std::vector<Slot> slots;
  std::vector<std::pair<size_t, int64_t>>
      members;  // Each domain whose limits matter, with the number of the block's disks in it.
};

bool LimitsSpin(const DomainConfig& domain, size_t members) {
  return members > domain.max_spinning.value_or(UINT32_MAX);
}

std::vector<Block> FindBlocks(const Config& config, std::span<const Slot> order) {
  boost::disjoint_sets_with_storage<> joined(config.disks.size());
  std::map<size_t, Slot> first_in_domain;
  for (const Slot slot : order) {
    for (const size_t domain : config.disks[slot].domains) {
      if (config.domains[domain].max_spinning != 1U) continue;
      joined.union_set(first_in_domain.emplace(domain, slot).first->second, slot);
    }
  }
  std::vector<Block> blocks;
  std::map<Slot, size_t> block_of_root;
  for (const Slot slot : order) {
    const size_t index = block_of_root.emplace(joined.find_set(slot), blocks.size()).first->second;
    if (index == blocks.size()) blocks.emplace_back();
    blocks[index].slots.push_back(slot);
  }
  const std::vector<size_t> in_pool = CountMembers(config, order);
  for (Block& block : blocks) {
    std::map<size_t, int64_t> members;
    for (const Slot slot : block.slots) {
      for (const size_t domain : config.disks[slot].domains) ++members[domain];
    }
    for (const auto& [index, count] : members) {
      const DomainConfig& domain = config.domains[index];
      const bool shared = static_cast<size_t>(count) < in_pool[index];
      if (domain.max_shards || (shared && LimitsSpin(domain, in_pool[index]))) {
        block.members.emplace_back(index, count);
      }
    }
  }
  return blocks;
}

// Items are blocks, and bins are classes. A class of g groups with n disks in a domain claims n /
// g, rounded up, of the domain's `max_spinning`.
class ClassSearch final : public SwapSearch {
 public:
  ClassSearch(const Config& config, std::span<const Slot> order, std::span<const DiskClass> classes,
              size_t groups)
      : blocks_(FindBlocks(config, order)) {
    const std::vector<size_t> in_pool = CountMembers(config, order);
    for (const DomainConfig& domain : config.domains) {
      domains_.push_back({domain.max_spinning.value_or(UINT32_MAX)});
    }
    for (const DiskClass& wanted : classes) {
      Bin& bin = bins_.emplace_back();
      bin.groups = static_cast<int64_t>(wanted.groups);
      bin.fewest = static_cast<int64_t>(order.size() / groups * wanted.groups);
      bin.most = static_cast<int64_t>(DivideRoundingUp(order.size(), groups) * wanted.groups);
      bin.members.resize(domains_.size());
      for (size_t i = 0; i < domains_.size(); ++i) {
        const size_t shards = config.domains[i].max_shards.value_or(UINT32_MAX);
        const size_t even = DivideRoundingUp(in_pool[i], groups);
        bin.fair.push_back(static_cast<int64_t>(std::max(shards, even) * wanted.groups));
      }
      cost_.hard += bin.SizeFault();
    }
  }

  // Returns the class of each slot, or nothing if the search fails.
  std::optional<std::vector<size_t>> Run(size_t disks) {
    if (blocks_.size() < bins_.size()) return {};
    FillInTurn(static_cast<int64_t>(disks));
    // A swap with an empty block is a move, which lets the classes differ in their numbers of
    // blocks.
    for (size_t bin = 0; bin < bins_.size(); ++bin) {
      blocks_.emplace_back();
      bin_of_.push_back(bin);
    }
    if (!Minimize()) return {};
    std::vector<size_t> class_of(disks);
    for (size_t block = 0; block < blocks_.size(); ++block) {
      for (const Slot slot : blocks_[block].slots) class_of[slot] = bin_of_[block];
    }
    return class_of;
  }

 private:
  struct Bin {
    int64_t groups = 0;
    int64_t disks = 0;
    int64_t fewest = 0;
    int64_t most = 0;
    std::vector<int64_t> members;  // By domain.
    // By domain: the most members that the class can have without narrowing its stripes.
    std::vector<int64_t> fair;

    int64_t SizeFault() const { return std::max({int64_t{0}, fewest - disks, disks - most}); }
    int64_t Claim(size_t domain) const { return (members[domain] + groups - 1) / groups; }
    int64_t Surplus(size_t domain) const {
      return members[domain] > fair[domain] ? members[domain] - fair[domain] : 0;
    }
  };

  struct Domain {
    int64_t limit = 0;
    int64_t claimed = 0;
    int64_t fault = 0;
  };

  // Builds the starting arrangement, one class at a time. A class takes the block that adds least
  // to the cost and to its claims, so that it fills the domains in which it already has a claim.
  void FillInTurn(int64_t disks_left) {
    bin_of_.assign(blocks_.size(), SIZE_MAX);
    for (size_t bin = 0; bin < bins_.size(); ++bin) {
      int64_t groups_left = 0;
      for (size_t later = bin; later < bins_.size(); ++later) groups_left += bins_[later].groups;
      const int64_t target = disks_left * bins_[bin].groups / groups_left;
      for (size_t block = BestBlockFor(bin); block != SIZE_MAX; block = BestBlockFor(bin)) {
        const auto size = static_cast<int64_t>(blocks_[block].slots.size());
        if (bins_[bin].disks + (size + 1) / 2 > target && bin + 1 < bins_.size()) break;
        bin_of_[block] = bin;
        Count(block, bin, 1);
        disks_left -= size;
      }
    }
  }

  size_t BestBlockFor(size_t bin) {
    size_t best = SIZE_MAX;
    std::pair<int64_t, int64_t> least;
    for (size_t block = 0; block < blocks_.size(); ++block) {
      if (bin_of_[block] != SIZE_MAX) continue;
      Count(block, bin, 1);
      const std::pair price(cost_.Weighted() - Cost{bins_[bin].SizeFault()}.Weighted(), claimed_);
      Count(block, bin, -1);
      if (best == SIZE_MAX || price < least) {
        best = block;
        least = price;
      }
    }
    return best;
  }

  // Estimates how many disks must change class before the claims on a domain fit within its limit.
  int64_t FaultOf(size_t domain) const {
    const int64_t excess = domains_[domain].claimed - domains_[domain].limit;
    if (excess <= 0) return 0;
    int64_t least = INT64_MAX;
    for (const Bin& bin : bins_) {
      if (bin.members[domain] > 0)
        least = std::min(least, (bin.members[domain] - 1) % bin.groups + 1);
    }
    return least + (excess - 1) * bins_[0].groups;
  }

  void Count(size_t item, size_t index, int change) override {
    Bin& bin = bins_[index];
    cost_.hard -= bin.SizeFault();
    bin.disks += change * static_cast<int64_t>(blocks_[item].slots.size());
    cost_.hard += bin.SizeFault();
    for (const auto& [domain, count] : blocks_[item].members) {
      const int64_t old_claim = bin.Claim(domain);
      cost_.soft -= bin.Surplus(domain);
      bin.members[domain] += change * count;
      cost_.soft += bin.Surplus(domain);
      Domain& state = domains_[domain];
      if (state.limit == UINT32_MAX) continue;
      state.claimed += bin.Claim(domain) - old_claim;
      claimed_ += bin.Claim(domain) - old_claim;
      cost_.hard -= state.fault;
      state.fault = FaultOf(domain);
      cost_.hard += state.fault;
    }
  }

  bool IsInConflict(size_t item) const override {
    const Bin& bin = bins_[bin_of_[item]];
    const auto& members = blocks_[item].members;
    return bin.SizeFault() > 0 || std::any_of(members.begin(), members.end(), [&](const auto& in) {
             return domains_[in.first].fault > 0 || bin.Surplus(in.first) > 0;
           });
  }

  std::vector<Block> blocks_;
  std::vector<Bin> bins_;
  std::vector<Domain> domains_;
  int64_t claimed_ = 0;  // The sum of the claims on all domains.
};

// Each class gets what it claims of a domain, and an even part of what nobody claims.
void ShareOutSpinning(const Config& config, std::vector<DiskClass>& classes) {
  std::vector<size_t> claimed(config.domains.size());
  std::vector<size_t> claimants(config.domains.size());
  for (DiskClass& disks : classes) {
    const std::vector<size_t> members = CountMembers(config, disks.slots);
    for (size_t domain = 0; domain < members.size(); ++domain) {
      disks.spin_share.push_back(
          static_cast<uint32_t>(DivideRoundingUp(members[domain], disks.groups)));
      claimed[domain] += disks.spin_share[domain];
      if (members[domain] > 0) ++claimants[domain];
    }
  }
  for (DiskClass& disks : classes) {
    for (size_t domain = 0; domain < claimed.size(); ++domain) {
      if (disks.spin_share[domain] == 0) continue;
      const size_t limit = config.domains[domain].max_spinning.value_or(UINT32_MAX);
      CHECK(claimed[domain] <= limit);
      disks.spin_share[domain] +=
          static_cast<uint32_t>((limit - claimed[domain]) / claimants[domain]);
    }
  }
}

}  // namespace

std::vector<size_t> CountMembers(const Config& config, std::span<const Slot> slots) {
  std::vector<size_t> members(config.domains.size());
  for (const Slot slot : slots) {
    for (const size_t domain : config.disks[slot].domains) ++members[domain];
  }
  return members;
}

std::optional<std::vector<DiskClass>> FormClasses(const Config& config, std::span<const Slot> order,
                                                  size_t groups, size_t classes) {
  std::vector<DiskClass> formed(classes);
  for (size_t group = 0; group < groups; ++group) ++formed[group % classes].groups;
  std::optional<std::vector<size_t>> class_of = std::vector<size_t>(order.size());
  if (classes > 1) class_of = ClassSearch(config, order, formed, groups).Run(order.size());
  if (!class_of) return {};
  for (const Slot slot : order) formed[(*class_of)[slot]].slots.push_back(slot);
  ShareOutSpinning(config, formed);
  return formed;
}

}  // namespace archivefs
