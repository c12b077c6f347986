#include "archivectl/layout_report.h"

#include <algorithm>

#include "archivectl/output.h"
#include "placement/duty.h"
#include "placement/summary.h"

namespace archivefs {
namespace {

Json DomainNames(const Config& config, const std::vector<size_t>& domains) {
  Json names = Json::array();
  for (const size_t domain : domains) names.push_back(config.domains[domain].name);
  return names;
}

void PrintPlannedGroups(const Json& result) {
  TextTable table;
  table.Add({"Group", "Class", "Stripe", "Usable", "Disks"});
  for (const Json& group : result.at("groups")) {
    table.Add({std::to_string(NumberAt(group, "id")), std::to_string(NumberAt(group, "class")),
               fmt::format("{}+{}", NumberAt(group, "data"), NumberAt(result, "parity")),
               SizeAt(group, "usable_bytes"),
               group.contains("tiers") ? "" : NameList(group.at("disks"))});
    for (size_t tier = 0; group.contains("tiers") && tier < group.at("tiers").size(); ++tier) {
      table.Add({"", "", "", fmt::format("tier {}", tier), NameList(group.at("tiers")[tier])});
    }
  }
  table.Print();
}

Json TiersToJson(const Config& config, const Layout& layout, const Group& group) {
  Json tiers(config.pool.tiers(), Json::array());
  for (const Slot slot : group.slots)
    tiers[layout.tier_of[slot]].push_back(config.disks[slot].name);
  return tiers;
}

Json GearsToJson(const Config& config, const Layout& layout) {
  Json gears = Json::array();
  for (const uint32_t gear : AllowedGears(config, layout)) {
    size_t spinning = 0;
    for (const std::vector<Slot>& slots : ChooseDuty(config, layout, gear, 0))
      spinning += slots.size();
    const double watts =
        static_cast<double>(spinning) * config.model.active_watts +
        static_cast<double>(config.disks.size() - spinning) * config.model.standby_watts;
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

std::string DescribeArrangement(const Json& json) {
  const uint64_t fatal = NumberAt(json, "not_survived");
  return fmt::format("{}: reads need up to {} of {} on; {}", TextAt(json, "arrangement"),
                     NumberAt(json, "on_for_reads"), NumberAt(json, "count"),
                     fatal == 0 ? "any one may be lost" : fmt::format("{} cannot be lost", fatal));
}

void AddGearsAndEnclosures(const Json& result, TextTable& table) {
  for (const Json& gear : result.value("gears", Json::array())) {
    if (NumberAt(gear, "gear") == 0) continue;
    table.Add(
        {fmt::format("Gear {}", NumberAt(gear, "gear")),
         fmt::format("{} spinning, about {:.0f} W", Counted(NumberAt(gear, "spinning"), "disk"),
                     gear.at("power_w").get<double>())});
  }
  if (result.contains("gears") && result.at("gears").size() == 1) {
    table.Add({"Gears", "none: the limits on spinning leave no room for one"}, Tone::kWarning);
  }
  if (!result.contains("enclosures")) return;
  const Json& enclosures = result.at("enclosures");
  table.Add({"Enclosures", DescribeArrangement(enclosures)});
  if (enclosures.contains("otherwise"))
    table.Add({"", "if " + DescribeArrangement(enclosures.at("otherwise"))});
}

}  // namespace

Json LayoutToJson(const Config& config, const Layout& layout,
                  std::span<const uint64_t> capacities) {
  const LayoutSummary summary = Summarize(config, layout, capacities);
  Json groups = Json::array();
  for (const Group& group : layout.groups) {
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
               {"disk_count", config.disks.size()},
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
  if (config.pool.tiered()) json["gears"] = GearsToJson(config, layout);
  if (summary.enclosures > 0) json["enclosures"] = EnclosuresToJson(config, summary, capacities);
  return json;
}

void PrintLayout(const Json& result) {
  const Json& power = result.at("power_w");
  TextTable table;
  table.Add({"Shape", fmt::format("{} data + {} parity, on {} in {}", NumberAt(result, "data"),
                                  NumberAt(result, "parity"),
                                  Counted(NumberAt(result, "disk_count"), "disk"),
                                  Counted(result.at("groups").size(), "group"))});
  table.Add({"Usable", SizeAt(result, "usable_bytes") + " of " + SizeAt(result, "raw_bytes")});
  if (const uint64_t failures = NumberAt(result, "disk_failures_survived")) {
    table.Add({"Survives", "the loss of " + Counted(failures, "disk") + " in each group"});
  } else {
    table.Add({"At risk", "the loss of any disk loses data"}, Tone::kWarning);
  }
  if (const Json& safe = result.at("domains_survived"); !safe.empty()) {
    table.Add({"Survives", "the loss of any one of " + NameList(safe)});
  }
  if (const Json& unsafe = result.at("domains_not_survived"); !unsafe.empty()) {
    table.Add({"At risk", "data is lost with any one of " + NameList(unsafe)}, Tone::kWarning);
  }
  table.Add({"Spinning", fmt::format("up to {} ({}) at once",
                                     Counted(NumberAt(result, "concurrent_groups"), "group"),
                                     Counted(NumberAt(result, "concurrent_disks"), "disk"))});
  table.Add(
      {"Power", fmt::format("about {:.0f} W asleep and {:.0f} W at the peak; always on, {:.0f} W",
                            power.at("standby").get<double>(), power.at("peak").get<double>(),
                            power.at("always_on").get<double>())});
  AddGearsAndEnclosures(result, table);
  table.Print();
  Say("");
  PrintPlannedGroups(result);
}

}  // namespace archivefs
