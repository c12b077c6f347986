#include "placement/tiers.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <tuple>

#include "config/enclosures.h"
#include "placement/shard_limits.h"

namespace archivefs {
namespace {

// A disk's enclosures from the outside in, followed by its other failure domains. Sorting by this
// brings together the disks that lose power or fail together.
using DomainPath = std::vector<size_t>;

DomainPath DomainPathOf(const Config& config, const EnclosureTree& tree, Slot slot) {
  DomainPath place;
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

  // Takes the disks from the largest down, and puts each into the tier with the least capacity so
  // far. If `openings` is not empty, it lists the tiers to choose from, and each entry is used
  // once.
  void Distribute(std::vector<Slot> slots, std::vector<uint32_t> openings = {}) {
    const bool limited = !openings.empty();
    if (!limited) {
      openings.resize(bytes_.size());
      std::iota(openings.begin(), openings.end(), 0);
    }
    std::stable_sort(slots.begin(), slots.end(),
                     [&](Slot a, Slot b) { return capacities_[a] > capacities_[b]; });
    for (const Slot slot : slots) {
      const auto opening =
          std::min_element(openings.begin(), openings.end(),
                           [&](uint32_t a, uint32_t b) { return bytes_[a] < bytes_[b]; });
      Put(slot, *opening);
      if (limited) openings.erase(opening);
    }
  }

 private:
  std::span<const uint64_t> capacities_;
  std::span<uint32_t> tier_of_;
  std::vector<uint64_t> bytes_;
};

void ArrangeTiers(const Config& config, const Group& group, TierFiller filler) {
  const EnclosureTree tree = FindEnclosures(config);
  std::map<DomainPath, std::vector<Slot>> neighbours;
  for (const Slot slot : group.slots) neighbours[DomainPathOf(config, tree, slot)].push_back(slot);
  if (neighbours.size() == 1) return filler.Distribute(group.slots);
  const size_t tiers = config.pool.tiers();
  const bool aligned = config.pool.arrangement == Arrangement::kAligned;
  size_t place = 0;
  for (const auto& entry : neighbours) {
    std::vector<uint32_t> openings(entry.second.size());
    for (uint32_t& opening : openings) {
      opening = static_cast<uint32_t>(aligned ? place * tiers / group.slots.size() : place % tiers);
      ++place;
    }
    filler.Distribute(entry.second, openings);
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

  // The preferred arrangement cannot hold a stripe within `max_shards`, which takes priority. Start
  // again with one disk of a valid stripe in each tier.
  TierFiller filler(tiers, capacities, tier_of);
  std::vector<Slot> rest = group.slots;
  for (uint32_t tier = 0; tier < tiers; ++tier) {
    filler.Put(stripe[tier], tier);
    std::erase(rest, stripe[tier]);
  }
  filler.Distribute(rest);
  return {};
}

uint32_t ChooseTierForDisk(const Config& config, const Layout& layout, GroupId group, Slot slot,
                           std::span<const uint64_t> capacities) {
  const EnclosureTree tree = FindEnclosures(config);
  const DomainPath own_path = DomainPathOf(config, tree, slot);
  const bool aligned = config.pool.arrangement == Arrangement::kAligned;
  // Prefer an empty tier. Next, in the aligned arrangement, prefer a tier that has a disk in the
  // same domains as the new one. Then prefer the tier with the least capacity.
  std::vector<std::tuple<bool, bool, uint64_t>> ranks(config.pool.tiers(), {false, true, 0});
  for (const Slot other : layout.groups[Raw(group)].slots) {
    auto& [has_disks, elsewhere, bytes] = ranks[layout.tier_of[other]];
    has_disks = true;
    elsewhere = elsewhere && !(aligned && DomainPathOf(config, tree, other) == own_path);
    bytes += capacities[other];
  }
  return static_cast<uint32_t>(std::min_element(ranks.begin(), ranks.end()) - ranks.begin());
}

}  // namespace archivefs
