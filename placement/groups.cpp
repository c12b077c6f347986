#include "placement/groups.h"

#include <algorithm>

#include "placement/swap_search.h"

namespace archivefs {
namespace {

size_t StripeWidth(const Config& config, size_t group_size) {
  const PoolConfig& pool = config.pool;
  return std::min<size_t>({group_size, pool.group_size, pool.data + pool.parity});
}

// Items are disks. Each group has two bins: an even one for the disks of one whole stripe, and an
// odd one for the rest. A group can hold a stripe if its even bin is within every `max_shards`,
// which takes only counting, however the failure domains overlap.
class GroupSearch final : public SwapSearch {
 public:
  GroupSearch(const Config& config, const DiskClass& disks, bool balance)
      : config_(config), disks_(disks), rules_of_(disks.slots.size()) {
    AddRules(balance);
    counts_.resize(rules_.size() * disks.groups);
    const size_t size = disks.slots.size();
    for (size_t group = 0; group < disks.groups; ++group) {
      const size_t group_size = size / disks.groups + (group < size % disks.groups ? 1 : 0);
      for (size_t position = 0; position < group_size; ++position) {
        bin_of_.push_back(2 * group + (position < StripeWidth(config, group_size) ? 0 : 1));
        Count(bin_of_.size() - 1, bin_of_.back(), 1);
      }
    }
  }

  Result<std::vector<std::vector<Slot>>> Run(std::span<const size_t> rank) {
    if (!Minimize()) return DescribeFailure();
    GatherSimilarRanks(rank);
    std::vector<std::vector<Slot>> groups(disks_.groups);
    for (size_t disk = 0; disk < bin_of_.size(); ++disk) {
      groups[GroupOf(bin_of_[disk])].push_back(disks_.slots[disk]);
    }
    return groups;
  }

  bool balances() const {
    return std::any_of(rules_.begin(), rules_.end(),
                       [](const Rule& rule) { return rule.kind == Kind::kBalance; });
  }

 private:
  enum class Kind { kSpin, kShards, kBalance };

  // A group should have at most this many disks of a domain.
  struct Rule {
    Kind kind;
    size_t domain;
    int64_t most;
  };

  static size_t GroupOf(size_t bin) { return bin / 2; }
  static bool Covers(const Rule& rule, size_t bin) {
    return rule.kind != Kind::kShards || bin % 2 == 0;
  }

  void AddRules(bool balance) {
    const std::vector<size_t> members = CountMembers(config_, disks_.slots);
    std::vector<std::vector<size_t>> rules_of_domain(members.size());
    for (size_t domain = 0; domain < members.size(); ++domain) {
      const auto add = [&](Kind kind, size_t most) {
        if (members[domain] <= most) return;
        rules_of_domain[domain].push_back(rules_.size());
        rules_.push_back({kind, domain, static_cast<int64_t>(most)});
      };
      const size_t shards = config_.domains[domain].max_shards.value_or(UINT32_MAX);
      add(Kind::kSpin, disks_.spin_share[domain]);
      add(Kind::kShards, shards);
      if (balance)
        add(Kind::kBalance, std::max(shards, DivideRoundingUp(members[domain], disks_.groups)));
    }
    for (size_t disk = 0; disk < rules_of_.size(); ++disk) {
      for (const size_t domain : config_.disks[disks_.slots[disk]].domains) {
        for (const size_t rule : rules_of_domain[domain]) rules_of_[disk].push_back(rule);
      }
    }
  }

  void Count(size_t item, size_t bin, int change) override {
    int64_t* counts = counts_.data() + GroupOf(bin) * rules_.size();
    for (const size_t index : rules_of_[item]) {
      const Rule& rule = rules_[index];
      if (!Covers(rule, bin)) continue;
      const int64_t with_item = change > 0 ? ++counts[index] : counts[index]--;
      if (with_item > rule.most) (rule.kind == Kind::kBalance ? cost_.soft : cost_.hard) += change;
    }
  }

  int64_t Excess(size_t rule, size_t group) const {
    return std::max<int64_t>(0, counts_[group * rules_.size() + rule] - rules_[rule].most);
  }

  bool IsInConflict(size_t item) const override {
    const size_t bin = bin_of_[item];
    return std::any_of(rules_of_[item].begin(), rules_of_[item].end(), [&](size_t rule) {
      return Covers(rules_[rule], bin) && Excess(rule, GroupOf(bin)) > 0;
    });
  }

  // Swaps disks between groups, where that adds no cost, so that disks of similar rank end up
  // together. Rank goes by size or by enclosure. Size matters because a disk that is larger than
  // the rest of its group cannot be filled.
  void GatherSimilarRanks(std::span<const size_t> rank) {
    constexpr size_t kMaxPasses = 4;
    bool moved = true;
    for (size_t pass = 0; moved && pass < kMaxPasses; ++pass) {
      moved = false;
      for (size_t large = 0; large < bin_of_.size(); ++large) {
        for (size_t small = bin_of_.size() - 1;
             rank[disks_.slots[small]] > rank[disks_.slots[large]]; --small) {
          if (GroupOf(bin_of_[small]) >= GroupOf(bin_of_[large])) continue;
          const Cost before = cost_;
          Swap(large, small);
          if (cost_ > before) {
            Swap(large, small);
          } else {
            moved = true;
          }
        }
      }
    }
  }

  Failure DescribeFailure() const {
    std::vector<int64_t> excess(rules_.size());
    for (size_t rule = 0; rule < rules_.size(); ++rule) {
      if (rules_[rule].kind == Kind::kBalance) continue;
      for (size_t group = 0; group < disks_.groups; ++group) excess[rule] += Excess(rule, group);
    }
    const auto worst = std::max_element(excess.begin(), excess.end()) - excess.begin();
    const Rule& rule = rules_[static_cast<size_t>(worst)];
    const std::string& name = config_.domains[rule.domain].name;
    if (rule.kind == Kind::kSpin) {
      return Fail(Code::kInvalid,
                  "found no groups of {} disks that fit, as domain {} has max_spinning = {}; raise "
                  "that limit, or lower pool.group_size or pool.data",
                  config_.pool.group_size, name, rule.most);
    }
    return Fail(
        Code::kInvalid,
        "found no way to give every group a stripe of {} shards, as domain {} has max_shards "
        "= {}; raise that limit, or lower pool.data or pool.parity",
        StripeWidth(config_, SIZE_MAX), name, rule.most);
  }

  const Config& config_;
  const DiskClass& disks_;
  std::vector<Rule> rules_;
  std::vector<std::vector<size_t>> rules_of_;  // By disk.
  std::vector<int64_t> counts_;                // By group, then rule.
};

}  // namespace

Result<std::vector<std::vector<Slot>>> FormGroups(const Config& config, const DiskClass& disks,
                                                  std::span<const size_t> rank) {
  GroupSearch balanced(config, disks, true);
  auto groups = balanced.Run(rank);
  // The optional rules for balance may have led the search away from a valid layout, so try again
  // without them.
  if (!groups && balanced.balances()) return GroupSearch(config, disks, false).Run(rank);
  return groups;
}

}  // namespace archivefs
