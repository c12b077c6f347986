#include "archivectl/layout_report.h"

#include "archivectl/output.h"

namespace archivefs {
namespace {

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

void PrintAddedDisks(const Json& result, std::string_view verb) {
  for (const Json& disk : result.at("added")) {
    Say("{} {} as {}, in {}group {}.", verb, TextAt(disk, "path"), TextAt(disk, "name"),
        disk.value("new_group", false) ? "the new " : "", NumberAt(disk, "group"));
  }
}

}  // namespace archivefs
