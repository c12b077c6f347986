#include "archivectl/layout_report.h"

#include "archivectl/output.h"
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
               SizeAt(group, "usable_bytes"), NameList(group.at("disks"))});
  }
  table.Print();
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
  }
  return {{"usable_bytes", summary.usable_bytes},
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
  table.Print();
  Say("");
  PrintPlannedGroups(result);
}

}  // namespace archivefs
