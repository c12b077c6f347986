#include <algorithm>
#include <numeric>

#include "placement/layout.h"
#include "placement/shard_limits.h"

namespace archivefs {

Result<Layout> PlanLayout(const Config& config, std::span<const uint64_t> capacities) {
  const size_t disks = config.disks.size();
  const size_t count = disks / config.pool.group_size;
  if (count == 0) {
    return Fail(Code::kInvalid, "pool.group_size is {}, but there are {} disks; lower it",
                config.pool.group_size, disks);
  }
  std::vector<Slot> order(disks);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](Slot a, Slot b) { return capacities[a] > capacities[b]; });
  Layout layout;
  for (uint32_t id = 0; id < count; ++id) layout.groups.push_back({GroupId{id}, id});
  for (size_t i = 0; i < disks; ++i) layout.groups[i * count / disks].slots.push_back(order[i]);
  TRY(CheckLayout(config, layout));
  return layout;
}

}  // namespace archivefs
