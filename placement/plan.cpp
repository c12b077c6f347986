// Implements PlanLayout. docs/internals/layout.md describes the method.
#include <algorithm>
#include <map>
#include <numeric>
#include <optional>

#include "base/check.h"
#include "base/text.h"
#include "config/enclosures.h"
#include "placement/classes.h"
#include "placement/groups.h"
#include "placement/layout.h"
#include "placement/tiers.h"

namespace archivefs {
namespace {

using GroupList = std::vector<std::vector<Slot>>;

// Returns each disk's rank by size: 0 for the largest disks, 1 for the next size, and so on. Sizes
// within 5% count as equal, since file systems on disks of one size differ a little.
std::vector<size_t> RankSizes(std::span<const uint64_t> capacities) {
  constexpr uint64_t kSameWithinOnePartIn = 20;
  std::vector<Slot> largest(capacities.size());
  std::iota(largest.begin(), largest.end(), 0);
  std::sort(largest.begin(), largest.end(),
            [&](Slot a, Slot b) { return capacities[a] > capacities[b]; });
  std::vector<size_t> ranks(capacities.size());
  size_t rank = 0;
  uint64_t top = capacities[largest[0]];
  for (const Slot slot : largest) {
    if (capacities[slot] < top - top / kSameWithinOnePartIn) {
      top = capacities[slot];
      ++rank;
    }
    ranks[slot] = rank;
  }
  return ranks;
}

// Returns a rank for each disk. Disks of similar rank go into one group, where the limits leave a
// choice. Without enclosures, the rank goes by size. With the aligned arrangement it goes by
// enclosure, so that a group lies in few enclosures. Otherwise the enclosures are interleaved: the
// first disk of each, then the second, and so on. The tiered layout is always interleaved, because
// it aligns tiers with enclosures, not groups.
std::vector<size_t> RankDisks(const Config& config, std::span<const uint64_t> capacities) {
  std::vector<size_t> ranks = RankSizes(capacities);
  const EnclosureTree tree = FindEnclosures(config);
  if (tree.enclosures.empty()) return ranks;
  std::map<std::vector<size_t>, std::vector<Slot>> by_enclosure;  // From the outside in.
  for (Slot slot = 0; slot < ranks.size(); ++slot) {
    std::vector<size_t> path;
    for (auto at = tree.innermost[slot]; at; at = tree.enclosures[*at].parent)
      path.insert(path.begin(), *at);
    by_enclosure[path].push_back(slot);
  }
  const bool gather = !config.pool.tiered() && config.pool.arrangement == Arrangement::kAligned;
  size_t next = 0;
  for (auto& [path, slots] : by_enclosure) {
    std::stable_sort(slots.begin(), slots.end(),
                     [&](Slot a, Slot b) { return ranks[a] < ranks[b]; });
    for (size_t i = 0; i < slots.size(); ++i) {
      ranks[slots[i]] = gather ? next++ : (2 * i + 1) * ranks.size() / slots.size();
    }
  }
  return ranks;
}

// Numbers the groups and gives each a class. The classes are derived again from which groups really
// exclude each other, because groups that FormClasses put into one class may be able to spin
// together after all.
Layout ToLayout(const Config& config, GroupList groups) {
  for (std::vector<Slot>& slots : groups) std::sort(slots.begin(), slots.end());
  std::sort(groups.begin(), groups.end());
  Layout layout;
  for (std::vector<Slot>& slots : groups) {
    layout.groups.push_back(
        {GroupId{static_cast<uint32_t>(layout.groups.size())}, 0, std::move(slots)});
  }
  AssignClasses(config, layout);
  return layout;
}

class Planner {
 public:
  Planner(const Config& config, std::span<const uint64_t> capacities)
      : config_(config),
        disks_(config.disks.size()),
        size_(config.pool.group_size),
        rank_(RankDisks(config, capacities)),
        order_(disks_) {
    std::iota(order_.begin(), order_.end(), 0);
    std::stable_sort(order_.begin(), order_.end(),
                     [&](Slot a, Slot b) { return rank_[a] < rank_[b]; });
    members_ = CountMembers(config, order_);
    for (size_t domain = 0; domain < members_.size(); ++domain) {
      const size_t limit = config.domains[domain].max_spinning.value_or(UINT32_MAX);
      if (DivideRoundingUp(members_[domain], limit) <= min_groups_in_class_) continue;
      min_groups_in_class_ = DivideRoundingUp(members_[domain], limit);
      tightest_ = domain;
    }
  }

  Result<GroupList> Plan() const {
    if (size_ > disks_) {
      return Fail(Code::kInvalid,
                  "pool.group_size is {}, but there are only {} disks; lower it, or add disks",
                  size_, disks_);
    }
    const size_t whole = disks_ / size_;
    // Try rounding the number of groups up to fill one more class. A rack with a few empty bays
    // then keeps all its classes, with slightly smaller groups.
    const size_t rounded = DivideRoundingUp(whole, min_groups_in_class_) * min_groups_in_class_;
    if (rounded > whole && LosesLittle(rounded) && CheckSpinning(rounded)) {
      if (auto groups = Attempt(rounded, rounded / min_groups_in_class_)) return groups;
    }
    auto groups = PlanGroups(whole);
    if (!groups && disks_ % size_ != 0 && KeepsMostData(whole + 1)) {
      if (auto smaller = PlanGroups(whole + 1)) return smaller;
    }
    return groups;
  }

 private:
  // Whether, with this many groups, each still has a whole stripe and seven eighths of
  // `group_size`.
  bool LosesLittle(size_t groups) const {
    const size_t smallest = disks_ / groups;
    return smallest >= config_.pool.data + config_.pool.parity && 8 * smallest >= 7 * size_;
  }

  // Whether, with this many groups, each still has three quarters of the data shards.
  bool KeepsMostData(size_t groups) const { return disks_ / groups >= SmallestGroup(config_.pool); }

  Status CheckSpinning(size_t groups) const {
    const size_t largest = DivideRoundingUp(disks_, groups);
    const size_t most = config_.power.max_spinning.value_or(UINT32_MAX);
    if (largest > most) {
      return Fail(
          Code::kInvalid,
          "{} disks with pool.group_size = {} give a group of {}, but power.max_spinning is "
          "{}; raise that limit to {}, or set a smaller group_size",
          disks_, size_, largest, most, largest);
    }
    if (groups < min_groups_in_class_) {
      const DomainConfig& domain = config_.domains[tightest_];
      const size_t share = DivideRoundingUp(members_[tightest_], groups);
      return Fail(Code::kInvalid,
                  "pool.group_size = {} puts {} disks of domain {} into one group, but it has "
                  "max_spinning = {}; raise that limit to {}, or set a smaller group_size",
                  size_, share, domain.name, domain.max_spinning.value_or(0), share);
    }
    return {};
  }

  // Tries for as many classes as the tightest domain allows, and then for ever fewer.
  Result<GroupList> PlanGroups(size_t groups) const {
    TRY(CheckSpinning(groups));
    const size_t most = min_groups_in_class_ == 1 ? 1 : groups / min_groups_in_class_;
    auto best = Attempt(groups, most);
    if (best || most == 1) return best;
    // A single class is the easiest to find. If even that fails, the numbers in between are not
    // tried.
    auto plain = Attempt(groups, 1);
    for (size_t classes = most - 1; plain && classes > 1; classes = classes * 3 / 4) {
      if (auto better = Attempt(groups, classes)) return better;
    }
    return plain;
  }

  Result<GroupList> Attempt(size_t groups, size_t classes) const {
    const auto formed = FormClasses(config_, order_, groups, classes);
    if (!formed) return Fail(Code::kInvalid, "found no {} classes", classes);
    GroupList all;
    for (const DiskClass& disks : *formed) {
      const GroupList some = TRY(FormGroups(config_, disks, rank_));
      all.insert(all.end(), some.begin(), some.end());
    }
    return all;
  }

  const Config& config_;
  const size_t disks_;
  const size_t size_;
  const std::vector<size_t> rank_;
  std::vector<Slot> order_;      // The disks by rank, and otherwise in configured order.
  std::vector<size_t> members_;  // By domain.
  // The tightest domain's number of disks divided by its `max_spinning`, rounded up. A class needs
  // at least this many groups.
  size_t min_groups_in_class_ = 1;
  size_t tightest_ = 0;
};

}  // namespace

Result<Layout> PlanLayout(const Config& config, std::span<const uint64_t> capacities) {
  CHECK(!capacities.empty() && capacities.size() == config.disks.size());
  CHECK(config.pool.group_size > config.pool.parity);
  Result<GroupList> groups = Planner(config, capacities).Plan();
  if (!groups) return Fail(Printable(config.file.string()), groups.error());
  Layout layout = ToLayout(config, std::move(*groups));
  if (!config.pool.tiered()) return layout;
  layout.tier_of.resize(capacities.size());
  for (const Group& group : layout.groups) {
    const Status formed = FormTiers(config, group, capacities, layout.tier_of);
    if (!formed) return Fail(Printable(config.file.string()), formed.error());
  }
  TRY(CheckLayout(config, layout));
  return layout;
}

}  // namespace archivefs
