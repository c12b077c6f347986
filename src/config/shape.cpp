#include "config/shape.h"

#include <algorithm>
#include <vector>

#include "base/bytes.h"

namespace archivefs {
namespace {

// Every read wakes a whole group, so groups are kept small. Twelve disks are the fewest that can be
// split into two groups of a useful size.
constexpr size_t kLargestDefaultGroup = 11;
constexpr size_t kLargestDefaultTier = 8;
constexpr size_t kNarrowestWithTwoParity = 5;

size_t FewestGroupsThatCanSpin(const Config& config) {
  size_t groups = 1;
  if (config.power.max_spinning) groups = DivideUp(config.disks.size(), *config.power.max_spinning);
  std::vector<size_t> members(config.domains.size());
  for (const DiskConfig& disk : config.disks) {
    for (const size_t domain : disk.domains) {
      const std::optional<uint32_t>& limit = config.domains[domain].max_spinning;
      if (limit) groups = std::max(groups, DivideUp(++members[domain], *limit));
    }
  }
  return groups;
}

// The stripe that `max_shards` leaves each of `groups` groups, if they share the disks evenly.
size_t WidestEvenStripe(const Config& config, size_t groups) {
  std::vector<size_t> taken(config.domains.size());
  size_t shards = 0;
  for (const DiskConfig& disk : config.disks) {
    const bool fits = std::all_of(disk.domains.begin(), disk.domains.end(), [&](size_t domain) {
      const std::optional<uint32_t>& limit = config.domains[domain].max_shards;
      return !limit || taken[domain] < *limit * groups;
    });
    if (!fits) continue;
    for (const size_t domain : disk.domains) ++taken[domain];
    ++shards;
  }
  return shards / groups;
}

size_t ChooseGroupSize(const GivenShape& given, const Config& config) {
  const size_t disks = config.disks.size();
  const size_t fewest = FewestGroupsThatCanSpin(config);
  if (given.data) {
    const uint32_t usual_parity = *given.data + 2 >= kNarrowestWithTwoParity ? 2 : 1;
    const size_t width = std::min<size_t>(disks, *given.data + given.parity.value_or(usual_parity));
    return std::max(width, disks / std::max(fewest, disks / width));
  }
  const size_t parity = given.parity.value_or(1);
  // With more parity shards the stripes must be wider, or little space would be left for data.
  const size_t largest = std::max(kLargestDefaultGroup, 4 * parity + 3);
  return std::max(parity + 1, disks / std::max(fewest, DivideUp(disks, largest)));
}

}  // namespace

void SetShape(const Shape& shape, PoolConfig& pool) {
  pool.data = shape.data;
  pool.parity = shape.parity;
  pool.group_size = shape.group_size;
}

void FillShape(const GivenShape& given, Config& config) {
  const size_t size = given.group_size ? *given.group_size : ChooseGroupSize(given, config);
  const size_t groups = std::max<size_t>(1, config.disks.size() / size);
  const size_t width = std::min({size, WidestEvenStripe(config, groups), size_t{kMaxStripeWidth}});
  const bool room_for_two =
      width >= kNarrowestWithTwoParity &&
      (!given.data || (*given.data + 2 >= kNarrowestWithTwoParity && *given.data + 1 != width));
  PoolConfig& pool = config.pool;
  pool.group_size = static_cast<uint32_t>(size);
  pool.parity = given.parity.value_or(room_for_two ? 2 : 1);
  pool.data =
      given.data.value_or(std::max(static_cast<uint32_t>(width), pool.parity + 1) - pool.parity);
  if (!pool.tiered() || given.group_size) return;
  // A tiered pool gets larger groups. Wide tiers spread a rebuild over more disks, and reads in a
  // gear wake nothing however large the group is.
  const size_t disks = config.disks.size();
  const size_t fewest = std::max(FewestGroupsThatCanSpin(config),
                                 DivideUp(disks, kLargestDefaultTier * pool.tiers()));
  pool.group_size = static_cast<uint32_t>(std::max(size, disks / fewest));
}

}  // namespace archivefs
