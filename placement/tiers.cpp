#include "placement/tiers.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <tuple>

#include "config/enclosures.h"
#include "placement/shard_limits.h"

namespace archivefs {
namespace {

// What a disk shares its fate with: its enclosures from the outside in, then its failure domains.
// Sorting by this brings neighbours together.
using Neighbourhood = std::vector<size_t>;

Neighbourhood NeighbourhoodOf(const Config& config, const EnclosureTree& tree, Slot slot) {
  Neighbourhood place;
  for (std::optional<size_t> at = tree.innermost[slot]; at; at = tree.enclosures[*at].parent) {
    place.insert(place.begin(), tree.enclosures[*at].domain);
  }
  const auto enclosures = static_cast<ptrdiff_t>(place.size());
  for (const size_t domain : config.disks[slot].domains) {
    const DomainConfig& entry = config.domains[domain];
    if (entry.max_shards && !entry.is_enclosure()) place.push_back(domain);
  }
  std::sort(place.begin() + enclosures, place.end());
  return place;
}

class TierFiller {
 public:
  TierFiller(uint32_t tiers, std::span<const uint64_t> capacities, std::span<uint32_t> tier_of)
      : capacities_(capacities), tier_of_(tier_of), bytes_(tiers) {}

  void Put(Slot slot, uint32_t tier) {
    tier_of_[slot] = tier;
    bytes_[tier] += std::max<uint64_t>(capacities_[slot], 1);
  }

  // The largest disk goes to the smallest tier that has a seat. Without `seats`, all have.
  void Deal(std::vector<Slot> slots, std::vector<uint32_t> seats = {}) {
    const bool limited = !seats.empty();
    if (!limited) {
      seats.resize(bytes_.size());
      std::iota(seats.begin(), seats.end(), 0);
    }
    std::stable_sort(slots.begin(), slots.end(),
                     [&](Slot a, Slot b) { return capacities_[a] > capacities_[b]; });
    for (const Slot slot : slots) {
      const auto seat = std::min_element(seats.begin(), seats.end(), [&](uint32_t a, uint32_t b) {
        return bytes_[a] < bytes_[b];
      });
      Put(slot, *seat);
      if (limited) seats.erase(seat);
    }
  }

 private:
  std::span<const uint64_t> capacities_;
  std::span<uint32_t> tier_of_;
  std::vector<uint64_t> bytes_;
};

void ArrangeTiers(const Config& config, const Group& group, TierFiller filler) {
  const EnclosureTree tree = FindEnclosures(config);
  std::map<Neighbourhood, std::vector<Slot>> neighbours;
  for (const Slot slot : group.slots)
    neighbours[NeighbourhoodOf(config, tree, slot)].push_back(slot);
  if (neighbours.size() == 1) return filler.Deal(group.slots);
  const size_t tiers = config.pool.tiers();
  const bool aligned = config.pool.arrangement == Arrangement::kAligned;
  size_t place = 0;
  for (const auto& entry : neighbours) {
    std::vector<uint32_t> seats(entry.second.size());
    for (uint32_t& seat : seats) {
      seat = static_cast<uint32_t>(aligned ? place * tiers / group.slots.size() : place % tiers);
      ++place;
    }
    filler.Deal(entry.second, seats);
  }
}

}  // namespace

Status FormTiers(const Config& config, const Group& group, std::span<const uint64_t> capacities,
                 std::span<uint32_t> tier_of) {
  const uint32_t tiers = config.pool.tiers();
  const std::vector<Slot> stripe = FindWidestStripe(config, group.slots);
  if (stripe.size() < tiers) {
    return Fail(
        Code::kInvalid,
        "the tiered layout needs {} disks in each group, one for each tier, and a group would "
        "have {}; raise pool.group_size, or lower pool.data or pool.parity",
        tiers, stripe.size());
  }
  ArrangeTiers(config, group, {tiers, capacities, tier_of});
  if (WidestStripe(config, group.slots, tier_of) == tiers) return {};

  // The arrangement goes against `max_shards`, which counts for more.
  TierFiller filler(tiers, capacities, tier_of);
  std::vector<Slot> rest = group.slots;
  for (uint32_t tier = 0; tier < tiers; ++tier) {
    filler.Put(stripe[tier], tier);
    std::erase(rest, stripe[tier]);
  }
  filler.Deal(rest);
  return {};
}

uint32_t ChooseTierForDisk(const Config& config, const Layout& layout, GroupId group, Slot slot,
                           std::span<const uint64_t> capacities) {
  const EnclosureTree tree = FindEnclosures(config);
  const Neighbourhood home = NeighbourhoodOf(config, tree, slot);
  const bool aligned = config.pool.arrangement == Arrangement::kAligned;
  // An empty tier first; then, if aligned, one that is at home there; then the smallest.
  std::vector<std::tuple<bool, bool, uint64_t>> ranks(config.pool.tiers(), {false, true, 0});
  for (const Slot other : layout.groups[Raw(group)].slots) {
    auto& [has_disks, foreign, bytes] = ranks[layout.tier_of[other]];
    has_disks = true;
    foreign = foreign && !(aligned && NeighbourhoodOf(config, tree, other) == home);
    bytes += capacities[other];
  }
  return static_cast<uint32_t>(std::min_element(ranks.begin(), ranks.end()) - ranks.begin());
}

}  // namespace archivefs
