#include "control/layout_json.h"

#include <algorithm>

#include "base/text.h"
#include "placement/duty.h"
#include "placement/layout.h"
#include "placement/summary.h"

namespace archivefs {
namespace {

Json DomainNames(const Config& config, const std::vector<size_t>& domains) {
  Json names = Json::array();
  for (const size_t domain : domains) names.push_back(config.domains[domain].name);
  return names;
}

Json TiersToJson(const Config& config, const Layout& layout, const Group& group) {
  Json tiers(config.pool.tiers(), Json::array());
  for (const Slot slot : group.slots)
    tiers[layout.tier_of[slot]].push_back(config.disks[slot].name);
  return tiers;
}

Json GearsToJson(const Config& config, const Layout& layout, size_t disks) {
  Json gears = Json::array();
  for (const uint32_t gear : AllowedGears(config, layout)) {
    size_t spinning = 0;
    for (const std::vector<Slot>& slots : ChooseDuty(config, layout, gear, 0))
      spinning += slots.size();
    const double watts = static_cast<double>(spinning) * config.model.active_watts +
                         static_cast<double>(disks - spinning) * config.model.standby_watts;
    gears.push_back({{"gear", gear}, {"spinning", spinning}, {"power_w", watts}});
  }
  return gears;
}

Json ArrangementToJson(const Config& config, const LayoutSummary& summary) {
  const auto fatal =
      std::count_if(summary.domains_not_survived.begin(), summary.domains_not_survived.end(),
                    [&](size_t domain) { return config.domains[domain].is_enclosure(); });
  return {{"arrangement", config.pool.arrangement == Arrangement::kAligned ? "aligned" : "rotated"},
          {"count", summary.enclosures},
          {"on_for_reads", summary.enclosures_for_reads},
          {"not_survived", fatal}};
}

// Includes the figures for the other arrangement, so that the user can compare the two.
Json EnclosuresToJson(Config config, const LayoutSummary& summary,
                      std::span<const uint64_t> capacities) {
  Json json = ArrangementToJson(config, summary);
  const bool aligned = config.pool.arrangement == Arrangement::kAligned;
  config.pool.arrangement = aligned ? Arrangement::kRotated : Arrangement::kAligned;
  if (const Result<Layout> other = PlanLayout(config, capacities)) {
    json["otherwise"] = ArrangementToJson(config, Summarize(config, *other, capacities));
  }
  return json;
}

}  // namespace

Json LayoutToJson(const Config& config, const Layout& layout,
                  std::span<const uint64_t> capacities) {
  const LayoutSummary summary = Summarize(config, layout, capacities);
  Json groups = Json::array();
  for (const Group& group : layout.groups) {
    if (group.slots.empty()) continue;
    Json disks = Json::array();
    for (const Slot slot : group.slots) disks.push_back(config.disks[slot].name);
    const GroupSummary& figures = summary.groups[Raw(group.id)];
    groups.push_back({{"id", group.id},
                      {"class", group.class_id},
                      {"disks", std::move(disks)},
                      {"data", figures.data},
                      {"raw_bytes", figures.raw_bytes},
                      {"usable_bytes", figures.usable_bytes}});
    if (config.pool.tiered()) groups.back()["tiers"] = TiersToJson(config, layout, group);
  }
  Json json = {{"usable_bytes", summary.usable_bytes},
               {"raw_bytes", summary.raw_bytes},
               {"data", config.pool.data},
               {"parity", config.pool.parity},
               {"disk_count", summary.disks},
               {"groups", std::move(groups)},
               {"classes", summary.classes},
               {"concurrent_groups", summary.concurrent_groups},
               {"concurrent_disks", summary.concurrent_disks},
               {"disk_failures_survived", summary.disk_failures_survived},
               {"domains_survived", DomainNames(config, summary.domains_survived)},
               {"domains_not_survived", DomainNames(config, summary.domains_not_survived)},
               {"power_w",
                {{"standby", summary.standby_watts},
                 {"peak", summary.peak_watts},
                 {"always_on", summary.always_on_watts}}}};
  if (config.pool.tiered()) json["gears"] = GearsToJson(config, layout, summary.disks);
  if (summary.enclosures > 0) json["enclosures"] = EnclosuresToJson(config, summary, capacities);
  return json;
}

Json GrowthToJson(const GrowthPlan& plan) {
  Json json = LayoutToJson(plan.config, plan.layout, plan.capacities);
  // The arrangement of a pool that exists cannot be chosen again.
  if (json.contains("enclosures")) json["enclosures"].erase("otherwise");
  json["added"] = Json::array();
  for (const Slot slot : plan.added) {
    const DiskConfig& entry = plan.config.disks[slot];
    const GroupId group = plan.GroupOf(slot);
    json["added"].push_back(
        AddedDiskToJson({entry.name, group, entry.path, Raw(group) >= plan.stored_groups}));
  }
  return json;
}

Json AddedDiskToJson(const AddedDisk& disk) {
  return {{"name", Printable(disk.name)},
          {"path", Printable(disk.path.string())},
          {"group", disk.group},
          {"new_group", disk.is_group_new}};
}

}  // namespace archivefs
