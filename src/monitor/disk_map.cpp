#include "monitor/disk_map.h"

#include <algorithm>
#include <string>
#include <vector>

#include "base/text.h"
#include "monitor/phrases.h"

namespace archivefs {
namespace {

constexpr size_t kMostLabelledBays = 72;

struct MapBox {
  std::string title;
  Html bays;
  double used = 0;
  double capacity = 0;
  bool off = true;
};

std::string PlaceOf(const Json& disk) {
  if (!disk.at("enclosure").is_null()) return disk.at("enclosure").get<std::string>();
  if (!disk.at("domains").empty()) return disk.at("domains").at(0).get<std::string>();
  return "Group " + disk.at("group").dump();
}

std::string ConditionOf(const Json& disk) {
  const Json& smart = disk.at("smart");
  const bool ailing = disk.at("health") == "ok" && !smart.is_null() && smart.at("passed") == false;
  return ailing ? "ailing" : DiskStateWord(disk);
}

std::string DescribeBay(const Json& status, const Json& disk) {
  std::string text = fmt::format(
      "{} at {}, group {}: {}, {}; {} of {}; {} errors", disk.at("name").get<std::string>(),
      disk.at("path").get<std::string>(), disk.at("group").dump(), ConditionOf(disk),
      disk.at("power").get<std::string>(), FormatBytes(disk.at("used_bytes").get<uint64_t>()),
      FormatBytes(disk.at("capacity_bytes").get<uint64_t>()), disk.at("errors").dump());
  if (disk.at("damaged_shards") != 0) text += "; " + disk.at("damaged_shards").dump() + " damaged";
  const Json& seen = disk.at("last_seen");
  if (!seen.is_null()) text += fmt::format("; seen {} ago", AgeIn(status, seen));
  const Json& smart = disk.at("smart");
  if (smart.is_null()) return text;
  return fmt::format("{}; SMART {} {} ago", text, smart.at("passed") == true ? "passed" : "failed",
                     AgeIn(status, smart.at("time")));
}

Html Bay(const Json& status, const Json& disk, bool labelled) {
  const double fill =
      PercentOf(disk.at("used_bytes").get<double>(), disk.at("capacity_bytes").get<double>());
  const std::string condition = ConditionOf(disk);
  Html lamp;
  if (disk.at("power") == "active" || disk.at("power") == "starting") {
    lamp = Markup("<circle cx='50%' cy='{}' r='4'/>", labelled ? 9 : 6);
  }
  Html label;
  if (labelled) {
    label = Markup("<b>{}</b><p class='dim'>{}</p>", disk.at("name"),
                   condition == "ok" ? fmt::format("{:.0f}%", fill) : condition);
  }
  return Markup(
      "<div class='bay {}' title='{}'><svg><rect class='lane' width='100%' height='100%' rx='2'/>"
      "<rect y='{:.1f}%' width='100%' height='{:.1f}%' rx='2'/>{}</svg>{}</div>\n",
      condition, DescribeBay(status, disk), 100 - fill, fill, lamp, label);
}

}  // namespace

Html DiskMapHtml(const Json& status) {
  const bool labelled = status.at("disks").size() <= kMostLabelledBays;
  std::vector<MapBox> boxes;
  for (const Json& disk : status.at("disks")) {
    const std::string place = PlaceOf(disk);
    auto box = std::ranges::find(boxes, place, &MapBox::title);
    if (box == boxes.end()) box = boxes.insert(box, {place});
    box->bays += Bay(status, disk, labelled);
    box->used += disk.at("used_bytes").get<double>();
    box->capacity += disk.at("capacity_bytes").get<double>();
    box->off = box->off && disk.at("power") == "off";
  }
  Html map;
  for (const MapBox& box : boxes) {
    map += Markup(
        "<div class='shelf'><h3>{} <span class='dim'>{:.0f}% full{}</span></h3>"
        "<div class='bays'>\n{}</div></div>\n",
        box.title, PercentOf(box.used, box.capacity), box.off ? ", off" : "", box.bays);
  }
  return Markup(
      "<div class='map {}'>{}</div><div class='legend'><span><i></i>Used</span>"
      "<span><i class='ok'></i>Spinning</span>"
      "<span><i class='ailing'></i>Retiring, slow, or ailing by SMART</span>"
      "<span><i class='failed'></i>Missing, hung or failed</span></div>",
      labelled ? "" : "dense", map);
}

}  // namespace archivefs
