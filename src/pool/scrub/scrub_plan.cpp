#include "pool/scrub/scrub_plan.h"

#include <algorithm>
#include <optional>
#include <tuple>

#include "pool/disks/margins.h"

namespace archivefs {
namespace {

constexpr size_t kScrubPlanPage = 1024;

struct ScrubCandidate {
  int64_t order = 0;
  ScrubItem item;
  GroupId group{};
};

Status ListCandidates(MetaStore& meta, GroupId group, std::vector<ScrubCandidate>& candidates) {
  for (std::optional<Blob> after;;) {
    const std::vector<Blob> page =
        TRY(meta.Lock()->blobs.InScrubOrder(group, after, kScrubPlanPage));
    for (const Blob& blob : page) {
      candidates.push_back({blob.scrub_order, {blob.id, blob.length}, group});
    }
    if (page.size() < kScrubPlanPage) return {};
    after = page.back();
  }
}

Result<bool> LacksTooManyDisks(const Catalog& catalog, GroupId group) {
  DiskSet unusable = AbsentDisks(catalog);
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.condition == DiskCondition::kSlow) unusable.insert(disk.id);
  }
  const std::optional<uint32_t> parity = TRY(catalog.blobs.LeastParity(group));
  return parity && MaxShardsOn(catalog, group, unusable) > *parity;
}

}  // namespace

Result<std::vector<GroupScrub>> PlanScrub(MetaStore& meta, double percent) {
  const std::vector<DiskGroup> groups = meta.Lock()->disks.groups();
  std::vector<GroupScrub> plan;  // Indexed by group until it is sorted.
  std::set<GroupId> unreadable;
  std::vector<ScrubCandidate> candidates;
  for (const DiskGroup& group : groups) {
    plan.push_back({group.id});
    if (TRY(LacksTooManyDisks(*meta.Lock(), group.id))) unreadable.insert(group.id);
    TRY(ListCandidates(meta, group.id, candidates));
  }
  std::ranges::sort(candidates, {},
                    [](const ScrubCandidate& c) { return std::tuple(c.order, c.item.blob); });

  double share = 0;
  for (const ScrubCandidate& candidate : candidates) {
    share += static_cast<double>(candidate.item.length) * percent / 100;
  }
  uint64_t readable_bytes = 0;
  uint64_t unreadable_bytes = 0;
  std::vector<int64_t> first_order(groups.size(), INT64_MAX);
  for (const ScrubCandidate& candidate : candidates) {
    if (percent < 100 && static_cast<double>(readable_bytes) >= share) break;
    uint64_t& chosen = unreadable.contains(candidate.group) ? unreadable_bytes : readable_bytes;
    if (percent < 100 && static_cast<double>(chosen) >= share) continue;
    chosen += candidate.item.length;
    std::vector<ScrubItem>& items = plan[Raw(candidate.group)].items;
    if (items.empty()) first_order[Raw(candidate.group)] = candidate.order;
    items.push_back(candidate.item);
  }
  std::erase_if(plan, [&](const GroupScrub& g) { return groups[Raw(g.group)].gone(); });
  std::ranges::stable_sort(plan, {},
                           [&](const GroupScrub& g) { return first_order[Raw(g.group)]; });
  return plan;
}

}  // namespace archivefs
