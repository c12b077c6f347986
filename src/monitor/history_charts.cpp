#include "monitor/history_charts.h"

#include <algorithm>
#include <array>
#include <map>
#include <numeric>
#include <set>
#include <string>
#include <vector>

#include "base/text.h"

namespace archivefs {
namespace {

constexpr int kAxisHeight = 18;
constexpr int64_t kMostTicks = 8;
constexpr size_t kPowerColumns = 168;

struct WakeKind {
  const char* style;
  const char* title;
  std::string_view reasons;  // Each between two commas.
};

// The last entry covers every other reason.
constexpr std::array<WakeKind, 6> kWakeKinds = {{
    {"read", "Reading", ",read,read-ahead,recall,pin,gear,"},
    {"write", "Writing", ",flush,flush_after,log filling up,lost mirror,retry,second backup,"},
    {"scrub", "Scrubbing", ",scrub,"},
    {"repair", "Upkeep",
     ",rebuild,compact,restripe,disk add,disk replace,disk retire,failed disk,unmount,"},
    {"outside", "Not by archivefs", ",external,"},
    {"other", "Other", ""},
}};

size_t KindOf(const Json& wake) {
  const std::string reason = "," + wake.at("reason").get<std::string>() + ",";
  size_t kind = 0;
  while (kind + 1 < kWakeKinds.size() &&
         kWakeKinds[kind].reasons.find(reason) == std::string::npos) {
    ++kind;
  }
  return kind;
}

// The part of the window for which a wake-up lasted. `until` is before `from` if there is none.
TimeWindow SpanOf(const Json& wake, TimeWindow window) {
  const int64_t ended = wake.at("ended").is_null() ? window.until : wake.at("ended").get<int64_t>();
  return {std::max(wake.at("time").get<int64_t>(), window.from), std::min(ended, window.until)};
}

double PercentAlong(TimeWindow window, int64_t time) {
  return PercentOf(static_cast<double>(time - window.from),
                   static_cast<double>(window.until - window.from));
}

// Grid lines down to `height`, and the times under them.
Html TimeAxis(TimeWindow window, int height) {
  constexpr int64_t kDay = 86400;
  const int64_t least = (window.until - window.from) / kMostTicks;
  int64_t step = (least / kDay + 1) * kDay;
  for (const int64_t minutes : {720, 360, 180, 60, 30, 10, 5, 1}) {
    if (minutes * 60 > least) step = minutes * 60;
  }
  Html axis;
  for (int64_t time = (window.from / step + 1) * step; time < window.until; time += step) {
    const std::string text = FormatTime({time});  // "2026-01-31 23:59:59 UTC"
    axis += Markup(
        "<line x1='{0:.2f}%' x2='{0:.2f}%' y2='{1}'/>"
        "<text class='tick' x='{0:.2f}%' y='{2}' text-anchor='middle'>{3}</text>\n",
        PercentAlong(window, time), height + 3, height + kAxisHeight - 3,
        text.substr(time % kDay == 0 ? 5 : 11, 5));
  }
  return axis;
}

Html Plot(std::string_view name, int height, const Html& contents) {
  return Markup("<div class='plot'><svg role='img' aria-label='{}' height='{}'>\n{}</svg></div>",
                name, height + kAxisHeight, contents);
}

Html RowLabel(int middle, std::string_view text) {
  return Markup("<text x='-8' y='{}' text-anchor='end'>{}</text>", middle + 4, text);
}

std::string DescribeWake(const Json& wake, TimeWindow span) {
  std::string text = fmt::format("{}, for {}: {}", FormatTime({wake.at("time").get<int64_t>()}),
                                 FormatDuration(std::chrono::seconds(span.until - span.from)),
                                 wake.at("reason").get<std::string>());
  if (!wake.at("process").is_null()) text += " by " + wake.at("process").get<std::string>();
  if (!wake.at("path").is_null()) text += ", " + wake.at("path").get<std::string>();
  return text;
}

// By column: the seconds for which disks spun, summed over the disks.
std::vector<double> SpinningTime(const Json& disks, const Json& wakes, TimeWindow window) {
  const double width = static_cast<double>(window.until - window.from) / kPowerColumns;
  std::vector<double> columns(kPowerColumns);
  std::map<std::string, int64_t> counted_until;  // A disk's wake-ups may overlap.
  const auto count = [&](const std::string& disk, TimeWindow span) {
    const auto known = counted_until.find(disk);
    if (known == counted_until.end()) return;
    const auto from = static_cast<double>(std::max(span.from, known->second) - window.from);
    const auto until = static_cast<double>(span.until - window.from);
    known->second = std::max(known->second, span.until);
    for (auto i = static_cast<size_t>(from / width); i < kPowerColumns; ++i) {
      const double left = static_cast<double>(i) * width;
      if (left >= until || from >= until) break;
      columns[i] += std::min(until, left + width) - std::max(from, left);
    }
  };
  for (const Json& disk : disks) {
    const auto name = disk.at("name").get<std::string>();
    counted_until[name] = window.from;
    if (disk.at("power_method") == "none") count(name, window);
  }
  for (const Json& wake : wakes) {
    for (const Json& disk : wake.at("disks")) count(disk.get<std::string>(), SpanOf(wake, window));
  }
  return columns;
}

}  // namespace

Html WakeTimeline(const Json& status, const Json& wakes, TimeWindow window) {
  const auto groups = static_cast<int>(status.at("groups").size());
  const int pitch = std::clamp(432 / std::max(groups, 1), 3, 26);
  const int lane = pitch - std::max(pitch / 6, 1);
  // Groups that have left leave gaps among the ids, so the rows are numbered apart.
  std::vector<int> ids;
  for (const Json& group : status.at("groups")) ids.push_back(group.at("id").get<int>());
  const auto id_of = [&](int row) { return ids.at(static_cast<size_t>(row)); };
  std::map<std::string, int> group_of;
  std::set<int> sleepers;
  for (const Json& disk : status.at("disks")) {
    const auto id = std::ranges::find(ids, disk.at("group").get<int>());
    if (id == ids.end()) continue;
    const int group = group_of[disk.at("name").get<std::string>()] =
        static_cast<int>(id - ids.begin());
    if (disk.at("power_method") != "none") sleepers.insert(group);
  }
  Html chart;
  for (int group = 0; group < groups; ++group) {
    chart += Markup("<rect class='{}' y='{}' width='100%' height='{}'/>",
                    sleepers.contains(group) ? "lane" : "other", group * pitch, lane);
    if (group % (pitch >= 14 ? 1 : pitch >= 7 ? 4 : 8) != 0) continue;
    chart += RowLabel(group * pitch + lane / 2, fmt::format("Group {}", id_of(group)));
  }
  chart += TimeAxis(window, groups * pitch);

  std::array<size_t, kWakeKinds.size()> counts{};
  for (const Json& wake : wakes) {
    const TimeWindow span = SpanOf(wake, window);
    if (span.until < span.from) continue;
    ++counts[KindOf(wake)];
    std::set<int> woken;
    for (const Json& disk : wake.at("disks")) {
      const auto known = group_of.find(disk.get<std::string>());
      if (known != group_of.end()) woken.insert(known->second);
    }
    constexpr double kNarrowest = 0.25;  // Ten minutes in a week must still show.
    const double left = std::min(PercentAlong(window, span.from), 100 - kNarrowest);
    for (const int group : woken) {
      chart += Markup(
          "<rect class='{}' x='{:.2f}%' y='{}' width='{:.2f}%' height='{}'>"
          "<title>Group {}, {}</title></rect>\n",
          kWakeKinds[KindOf(wake)].style, left, group * pitch,
          std::max(PercentAlong(window, span.until) - left, kNarrowest), lane, id_of(group),
          DescribeWake(wake, span));
    }
  }
  Html legend;
  for (size_t kind = 0; kind < counts.size(); ++kind) {
    if (counts[kind] == 0) continue;
    legend += Markup("<span><i class='{}'></i>{} <span class='dim'>{}</span></span>",
                     kWakeKinds[kind].style, kWakeKinds[kind].title, counts[kind]);
  }
  if (sleepers.size() < static_cast<size_t>(groups)) {
    legend += Markup("<span><i class='other'></i>No power control: always spinning</span>");
  }
  if (legend.source.empty()) legend = Markup("No disk was woken.");
  return Markup("{}<div class='legend'>{}</div>",
                Plot("When each group spun", groups * pitch, chart), legend);
}

Html PowerChart(const Json& status, const Json& wakes, TimeWindow window) {
  constexpr int kHeight = 96;
  const auto disks = static_cast<double>(status.at("disks").size());
  const double active = status.at("energy").at("disk_active_watts").get<double>();
  const double standby = status.at("energy").at("disk_standby_watts").get<double>();
  const auto seconds = static_cast<double>(window.until - window.from);
  std::vector<double> watts = SpinningTime(status.at("disks"), wakes, window);
  for (double& column : watts) {
    column = disks * standby + column / (seconds / kPowerColumns) * (active - standby);
  }
  Html chart = TimeAxis(window, kHeight);
  for (size_t i = 0; i < kPowerColumns; ++i) {
    const double height = PercentOf(watts[i], disks * active) * kHeight / 100;
    chart += Markup(
        "<rect x='{:.3f}%' y='{:.1f}' width='{:.3f}%' height='{:.1f}'>"
        "<title>{:.0f} W</title></rect>\n",
        100.0 * static_cast<double>(i) / kPowerColumns, kHeight - height, 85.0 / kPowerColumns,
        height, watts[i]);
  }
  chart += Markup("<line class='limit' x2='100%'/>");
  chart += RowLabel(0, fmt::format("{:.0f} W", disks * active));
  chart += RowLabel(kHeight - 3, "0 W");
  const double mean = std::reduce(watts.begin(), watts.end()) / kPowerColumns;
  return Markup(
      "{}<div class='legend'><span><i></i>{} used, {:.0f} W on average</span>"
      "<span class='dim'>Dashed: always spinning, {}</span></div>",
      Plot("The disks' power", kHeight, chart), FormatEnergy(mean * seconds / 3.6e6), mean,
      FormatEnergy(disks * active * seconds / 3.6e6));
}

}  // namespace archivefs
