#include "monitor/report_page.h"

#include <algorithm>
#include <vector>

#include "base/text.h"
#include "monitor/disk_map.h"
#include "monitor/history_charts.h"
#include "monitor/phrases.h"
#include "pool/runtime/stored_time.h"

namespace archivefs {
namespace {

constexpr size_t kMostProblemsOnPage = 12;
constexpr size_t kMostScrubBars = 12;
constexpr size_t kLatestWakes = 10;
constexpr int64_t kShortestWindowSeconds = 60;

int64_t SecondsSince(const Json& status, const Json& time) {
  return std::max<int64_t>(status.at("time").get<int64_t>() - time.get<int64_t>(), 0);
}

std::string BytesIn(const Json& object, const char* key) {
  return FormatBytes(object.at(key).get<uint64_t>());
}

Html VerdictSection(const Json& status) {
  const Json& health = status.at("health");
  const Json& problems = status.at("problems");
  Html items;
  for (size_t i = 0; i < std::min(problems.size(), kMostProblemsOnPage); ++i) {
    items += Markup("<li>{}<p class='dim'>Cure: {}</p></li>\n", problems[i].at("what"),
                    problems[i].at("cure"));
  }
  if (problems.size() > kMostProblemsOnPage) {
    items += Markup("<li>and {} more</li>\n", problems.size() - kMostProblemsOnPage);
  }
  for (const Json& file : status.at("lost_files")) {
    items += Markup("<li>{} has lost {}{}</li>\n", file.at("path"), BytesIn(file, "lost_bytes"),
                    DescribeOtherSnapshots(file));
  }
  return Markup("<section class='verdict {}'><h2>{}</h2><p>{}.</p>{}</section>\n", health,
                health == "ok"         ? "OK: the pool is healthy"
                : health == "degraded" ? "Degraded: the pool needs attention"
                                       : "Lost: some data cannot be read",
                DescribeSurvivable(status),
                items.source.empty() ? items : Markup("<ul>{}</ul>", items));
}

Html Headlines(const Json& status) {
  const Json& since = status.at("unprotected_since");
  const Json& scrub = status.at("oldest_scrub");
  const Json& energy = status.at("energy");
  const auto spinning = std::ranges::count_if(status.at("disks"), [](const Json& disk) {
    return disk.at("power") == "active" || disk.at("power") == "starting";
  });
  Html tiles = Tile("Disks that may fail", status.at("failures_survivable").dump(),
                    DescribeSurvivableByGroup(status));
  tiles += Tile("Free", BytesIn(status, "available_bytes"), "of " + BytesIn(status, "total_bytes"));
  tiles += Tile("Snapshots", status.at("snapshot_count").dump(),
                "holding " + BytesIn(status, "snapshot_bytes"));
  tiles += Tile("Not yet under parity", BytesIn(status, "unprotected_bytes"),
                since.is_null() ? "nothing is waiting" : "waiting for " + AgeIn(status, since));
  if (status.at("scrub_age_known") == false) {
    tiles += Tile("Scrub age", "Unknown", "the clock was wrong");
  } else {
    tiles += Tile("Scrub age", scrub.is_null() ? "None" : AgeIn(status, scrub),
                  scrub.is_null() ? "the disks are empty" : "of the oldest data");
  }
  tiles += Tile("Spinning", fmt::format("{} of {}", spinning, status.at("disks").size()),
                fmt::format("about {:.0f} W now", energy.at("watts").get<double>()));
  tiles +=
      Tile("Energy saved", FormatEnergy(energy.at("saved_kwh").get<double>()), "so far, estimated");
  return Markup("<div class='tiles'>{}</div>\n", tiles);
}

Html ScrubAges(const Json& status) {
  std::vector<Bar> bars;
  for (const Json& group : status.at("groups")) {
    const Json& time = group.at("oldest_scrub");
    Bar& bar = bars.emplace_back(Bar{"Group " + group.at("id").dump(), -1, "empty"});
    if (time.is_null()) continue;
    bar.value = static_cast<double>(SecondsSince(status, time));
    bar.text = AgeIn(status, time);
  }
  std::string caption = "Since each group's least recently checked data was verified or written.";
  if (bars.size() > kMostScrubBars) {
    caption += fmt::format(" The oldest {} of {}.", kMostScrubBars, bars.size());
    std::stable_sort(bars.begin(), bars.end(),
                     [](const Bar& a, const Bar& b) { return a.value > b.value; });
    bars.resize(kMostScrubBars);
  }
  return PageSection("Scrub age", caption, BarChart(bars));
}

Html LatestWakes(const Json& wakes) {
  if (wakes.empty()) return {};
  const auto or_blank = [](const Json& field) { return field.is_null() ? Json("") : field; };
  Html rows;
  for (size_t i = 1; i <= std::min(wakes.size(), kLatestWakes); ++i) {
    const Json& wake = wakes[wakes.size() - i];
    const int64_t time = wake.at("time").get<int64_t>();
    const Json& ended = wake.at("ended");
    rows += Markup(
        "<tr><td>{}</td><td>{}</td><td>{}</td><td>{}</td><td>{}</td><td "
        "class='long'>{}</td></tr>\n",
        FormatTime({time}),
        ended.is_null() ? "not over"
                        : FormatDuration(std::chrono::seconds(ended.get<int64_t>() - time)),
        wake.at("disks").size(), wake.at("reason"), or_blank(wake.at("process")),
        or_blank(wake.at("path")));
  }
  return PageSection("Latest wake-ups", "archivectl wakes lists the rest.",
                     Markup("<div class='scroll'><table><tr><th>Time</th><th>Lasted</th>"
                            "<th>Disks</th><th>Reason</th><th>Process</th><th>Path</th></tr>\n"
                            "{}</table></div>",
                            rows));
}

// A wake-up that began or ended under a wrong clock could seem to fill all of a chart.
Json WithPlausibleTimes(const Json& wakes, int64_t now) {
  Json kept = Json::array();
  for (const Json& wake : wakes) {
    const Json& ended = wake.at("ended");
    if (!IsPlausibleTime(wake.at("time").get<int64_t>(), now)) continue;
    if (ended.is_null() || IsPlausibleTime(ended.get<int64_t>(), now)) kept.push_back(wake);
  }
  return kept;
}

}  // namespace

std::string ReportPage(const Json& status, const Json& all_wakes, Duration span) {
  const int64_t now = status.at("time").get<int64_t>();
  const Json wakes = WithPlausibleTimes(all_wakes, now);
  int64_t from = now - std::chrono::duration_cast<std::chrono::seconds>(span).count();
  if (!wakes.empty()) from = std::max(from, wakes.front().at("time").get<int64_t>());
  const TimeWindow window{std::min(from, now - kShortestWindowSeconds), now};

  Html body = VerdictSection(status);
  body += Headlines(status);
  body +=
      PageSection("When each group spun, and why",
                  fmt::format("The last {}, in UTC. Point at a bar for the process and the file.",
                              FormatDuration(std::chrono::seconds(now - window.from))),
                  WakeTimeline(status, wakes, window));
  body += PageSection("Disks", "Each disk's fill, and its health when it was last awake.",
                      DiskMapHtml(status));
  body += PageSection("Energy",
                      "The disks alone, estimated from the wake-ups and the configuration's model. "
                      "A disk that is off counts as in standby here.",
                      PowerChart(status, wakes, window));
  body += ScrubAges(status);
  body += LatestWakes(wakes);
  const Json& mount = status.at("mount_point");
  return Page(
      mount.is_null() ? "archivefs, not mounted" : "archivefs at " + mount.get<std::string>(),
      FormatTime({now}), body);
}

}  // namespace archivefs
