#include "placement/shapes.h"

#include <algorithm>
#include <optional>

#include "placement/layout.h"
#include "placement/stripe.h"
#include "placement/summary.h"

namespace archivefs {
namespace {

constexpr size_t kShapesCompared = 3;

// A wider stripe than 9+2 gains little space, and a rebuild has to read all of it. With more parity
// shards the stripe must be wider, or little space would be left for data.
uint32_t MostDataShards(uint32_t parity) { return std::max(9U, 3 * parity + 3); }

// The data shards of the stripe by which a pool's space is judged. More disks never make it fewer.
// Twelve disks are to form two groups at 4+2, so eleven may hold no more than those do, which
// allows 5+2. From there the stripe widens as that of two groups does.
uint32_t UsualDataShards(uint32_t disks, uint32_t parity) {
  if (parity != 2) return MostDataShards(parity);
  return std::clamp(disks / 2, 5 + parity, MostDataShards(parity) + parity) - parity;
}

// Tries shapes on the disks of one configuration.
class ShapeTrial {
 public:
  ShapeTrial(Config config, std::span<const uint64_t> capacities)
      : config_(std::move(config)), capacities_(capacities) {}

  uint32_t disks() const { return static_cast<uint32_t>(capacities_.size()); }

  Shape Complete(const GivenShape& given) {
    FillShape(given, config_);
    return ShapeOf(config_.pool);
  }

  // Returns nothing if the limits allow no layout of this shape.
  std::optional<ShapeFigures> Measure(const Shape& shape) {
    SetShape(shape, config_.pool);
    const Result<Layout> layout = PlanLayout(config_, capacities_);
    if (!layout) return std::nullopt;
    ShapeFigures figures{.shape = shape, .groups = layout->groups.size()};
    for (const Group& group : layout->groups) {
      figures.usable_bytes +=
          UsableBytes(config_, EmptyRooms(config_, *layout, group, capacities_));
      figures.largest_group = std::max(figures.largest_group, group.slots.size());
    }
    return figures;
  }

  // As Measure, but also returns nothing if the groups come out smaller than `shape` says.
  std::optional<ShapeFigures> MeasureExactly(const Shape& shape) {
    if (shape.data == 0 || shape.data + shape.parity > kMaxStripeWidth) return std::nullopt;
    const std::optional<ShapeFigures> figures = Measure(shape);
    if (figures && figures->groups * shape.group_size > disks()) return std::nullopt;
    return figures;
  }

  // What the `count` largest disks would hold as one group, which no division of them exceeds.
  uint64_t UsableAsOneGroup(uint32_t count, uint32_t data, uint32_t parity) {
    std::vector<DiskRoom> rooms;
    for (Slot slot = 0; slot < disks(); ++slot) {
      rooms.push_back({.slot = slot, .room = capacities_[slot]});
    }
    std::ranges::stable_sort(rooms, std::greater(), &DiskRoom::room);
    rooms.resize(count);
    SetShape({data, parity, count}, config_.pool);
    return UsableBytes(config_, rooms);
  }

 private:
  Config config_;
  std::span<const uint64_t> capacities_;
};

// Returns the shape with the smallest groups, from those of `start` up, whose space lies between
// what one group would hold without the smallest disk and with it. The upper bound of any set of
// disks is at most the lower bound of a set with one more, so the space never falls. If the limits
// put the lower bound out of reach, it returns the shape that comes nearest.
Shape DefaultCapacityShape(ShapeTrial& trial, const Shape& start) {
  const uint32_t parity = start.parity;
  const uint32_t disks = trial.disks();
  const uint32_t usual = UsualDataShards(disks, parity);
  const uint64_t least =
      trial.UsableAsOneGroup(disks - 1, UsualDataShards(disks - 1, parity), parity);
  const uint64_t most = trial.UsableAsOneGroup(disks, usual, parity);
  ShapeFigures best{.shape = start};
  for (uint32_t size = start.group_size; size <= disks; ++size) {
    if (size != disks / (disks / size)) continue;  // A larger size gives the same groups.
    // A stripe may be up to half as wide again as usual, to make up for what mixed sizes lose.
    const uint32_t widest =
        std::min(trial.Complete({.parity = parity, .group_size = size}).data, usual + usual / 2);
    for (uint32_t data = std::min(usual, widest); data <= widest; ++data) {
      const std::optional<ShapeFigures> figures = trial.MeasureExactly({data, parity, size});
      if (!figures || (data > usual && figures->usable_bytes > most)) break;
      if (figures->usable_bytes >= least) return figures->shape;
      if (figures->usable_bytes > best.usable_bytes) best = *figures;
    }
  }
  return best.shape;
}

// Tiers of unequal size leave space unused, so this returns the number of tiers that holds most.
// Of two that hold the same, the smaller lets more disks sleep in a gear.
Shape DefaultTieredShape(ShapeTrial& trial, const Shape& start) {
  const uint32_t parity = start.parity;
  const uint32_t widest = std::min(MostDataShards(parity), trial.disks() - parity);
  ShapeFigures best{.shape = start};
  for (uint32_t data = std::min(start.data, parity + 1); data <= widest; ++data) {
    const auto figures = trial.Measure(trial.Complete({.data = data, .parity = parity}));
    if (figures && figures->usable_bytes > best.usable_bytes) best = *figures;
  }
  return best.shape;
}

// Returns a shape with the same parity as `base` and a wider stripe, in half as many groups.
std::optional<ShapeFigures> WithWiderStripe(ShapeTrial& trial, const ShapeFigures& base) {
  const uint32_t parity = base.shape.parity;
  if (base.shape.data >= MostDataShards(parity)) return std::nullopt;
  const auto size = static_cast<uint32_t>(trial.disks() / std::max<size_t>(1, base.groups / 2));
  const uint32_t widest = trial.Complete({.parity = parity, .group_size = size}).data;
  if (widest <= base.shape.data) return std::nullopt;
  return trial.MeasureExactly({std::min(widest, 2 * MostDataShards(parity)), parity, size});
}

// Returns a shape with the same parity as `base`, and groups of about half the size.
std::optional<ShapeFigures> WithSmallerGroups(ShapeTrial& trial, const ShapeFigures& base) {
  const uint32_t parity = base.shape.parity;
  for (size_t groups = 2 * base.groups; groups > base.groups; --groups) {
    const auto size = static_cast<uint32_t>(trial.disks() / groups);
    if (size <= 2 * parity) continue;  // Parity would take half of the space.
    const uint32_t data = std::min(base.shape.data, size - parity);
    return trial.MeasureExactly({data, parity, size});
  }
  return std::nullopt;
}

// Returns a shape with the same groups as `base`, and `parity` parity shards.
std::optional<ShapeFigures> WithParity(ShapeTrial& trial, const Shape& base, uint32_t parity) {
  if (parity == 0 || parity >= base.group_size) return std::nullopt;
  const uint32_t widest = trial.Complete({.parity = parity, .group_size = base.group_size}).data;
  return trial.MeasureExactly({std::min(widest, base.data + 1), parity, base.group_size});
}

}  // namespace

Shape DefaultShape(const Config& config, const GivenShape& given,
                   std::span<const uint64_t> capacities) {
  ShapeTrial trial(config, capacities);
  const Shape start = trial.Complete(given);
  if (given.data || given.group_size || start.parity >= trial.disks()) return start;
  if (!config.pool.tiered()) return DefaultCapacityShape(trial, start);
  // A file that names a gear has counted on the number of tiers.
  if (config.power.min_gear > 0 || !config.power.schedule.empty()) return start;
  return DefaultTieredShape(trial, start);
}

std::vector<ShapeFigures> ShapesToCompare(const Config& config,
                                          std::span<const uint64_t> capacities) {
  ShapeTrial trial(config, capacities);
  std::vector<ShapeFigures> shapes;
  const auto add = [&](const std::optional<ShapeFigures>& figures) {
    const auto is_as_good = [&](const ShapeFigures& other) {
      return other.shape.parity >= figures->shape.parity &&
             other.largest_group <= figures->largest_group &&
             other.usable_bytes >= figures->usable_bytes;
    };
    if (figures && std::ranges::none_of(shapes, is_as_good)) shapes.push_back(*figures);
  };
  add(trial.Measure(ShapeOf(config.pool)));
  const std::optional<ShapeFigures> base = trial.Measure(DefaultShape(config, {}, capacities));
  if (!base) return shapes;
  add(base);
  const std::optional<ShapeFigures> wider = WithWiderStripe(trial, *base);
  const std::optional<ShapeFigures> smaller = WithSmallerGroups(trial, *base);
  add(wider);
  add(smaller);
  if (!wider && !smaller) add(WithParity(trial, base->shape, base->shape.parity - 1));
  add(WithParity(trial, base->shape, base->shape.parity + 1));
  shapes.resize(std::min(shapes.size(), kShapesCompared));
  return shapes;
}

}  // namespace archivefs
