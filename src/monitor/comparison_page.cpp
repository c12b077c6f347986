#include "monitor/comparison_page.h"

#include <vector>

#include "base/text.h"
#include "monitor/html.h"

namespace archivefs {
namespace {

std::string AsWait(double seconds) {
  return fmt::format("{:.{}f} s", seconds, seconds < 1 ? 3 : seconds < 100 ? 1 : 0);
}
std::string AsCount(double count) { return fmt::format("{:.0f}", count); }
std::string AsWatts(double watts) { return fmt::format("{:.0f} W", watts); }
std::string AsGbps(double gbps) {
  return gbps < 0.9995 ? fmt::format("{:.3g} Mbps", gbps * 1000) : fmt::format("{:.1f} Gbps", gbps);
}
std::string AsPercent(double share) { return fmt::format("{:.1f}%", 100 * share); }
std::string AsTimeSpan(double seconds) {
  return FormatDuration(std::chrono::seconds(static_cast<int64_t>(seconds)));
}

struct Measure {
  const char* title;
  const char* caption;
  const char* pointer;
  std::string (*format)(double);
};

constexpr Measure kMeasures[] = {
    {"Energy", "For a year of this load. Less is better.", "/kwh_per_year", FormatEnergy},
    {"Peak power", "What the supply must deliver.", "/power_w/peak", AsWatts},
    {"First byte, on average", "How long a read waits.", "/first_byte_s/mean", AsWait},
    {"First byte, 99th percentile", "One read in a hundred waits longer.", "/first_byte_s/p99",
     AsWait},
    {"Spin-ups", "For each disk in a year.", "/spin_ups_per_disk_year/mean", AsCount},
    {"Throughput", "More is better.", "/throughput_gbps", AsGbps},
    {"Rejected", "Requests that met a full queue.", "/rejected_fraction", AsPercent},
    {"Writes, 99th percentile", "How long a write waits.", "/write_wait_s/p99", AsWait},
    {"Rebuild", "Until the failed disk's shards exist again.", "/rebuild/seconds", AsTimeSpan},
};

double FigureIn(const Json& run, const char* pointer) {
  return run.at(Json::json_pointer(pointer)).get<double>();
}

// Returns nothing if the measure is absent, or zero for every policy.
Html MeasureChart(const Measure& measure, const Json& runs, const Json& featured) {
  const Json::json_pointer place(measure.pointer);
  if (!featured.contains(place)) return {};
  std::vector<Bar> bars;
  bool all_zero = true;
  for (const Json& run : runs) {
    const Json& figure = run.at(place);
    const double value = figure.is_null() ? 0 : figure.get<double>();
    all_zero = all_zero && figure == 0;
    bars.push_back({run.at("policy").get<std::string>(), value,
                    figure.is_null() ? "not finished" : measure.format(value), &run != &featured});
  }
  return all_zero ? Html() : PageSection(measure.title, measure.caption, BarChart(bars));
}

Html FeaturedTiles(const Json& featured, const Json& runs) {
  const double kwh = FigureIn(featured, "/kwh_per_year");
  std::string against = AsWatts(FigureIn(featured, "/power_w/mean")) + " on average";
  for (const Json& run : runs) {
    if (run.at("policy") != "always-on" || &run == &featured) continue;
    const double always_on = FigureIn(run, "/kwh_per_year");
    if (always_on > 0) against = fmt::format("{:.0f}% of always-on", 100 * kwh / always_on);
  }
  Html tiles = Tile("Policy", featured.at("policy").get<std::string>(),
                    runs.size() > 1 ? "in colour below" : "");
  tiles += Tile("Energy in a year", FormatEnergy(kwh), against);
  tiles += Tile("First byte", AsWait(FigureIn(featured, "/first_byte_s/mean")),
                "99% within " + AsWait(FigureIn(featured, "/first_byte_s/p99")));
  tiles += Tile("Spin-ups", AsCount(FigureIn(featured, "/spin_ups_per_disk_year/mean")),
                "for each disk in a year");
  tiles += Tile("Throughput", AsGbps(FigureIn(featured, "/throughput_gbps")),
                AsPercent(FigureIn(featured, "/rejected_fraction")) + " rejected");
  return Markup("<div class='tiles'>{}</div>\n", tiles);
}

}  // namespace

std::string ComparisonPage(const Json& simulation) {
  const Json runs = simulation.value("policies", Json::array({simulation}));
  const Json& featured = runs.at(0);
  Html charts;
  for (const Measure& measure : kMeasures) charts += MeasureChart(measure, runs, featured);
  Html notes;
  for (const Json& note : simulation.at("notes")) notes += Markup("<li>{}</li>", note);

  charts += PageSection("Notes", "Every figure comes from a model of the disks; none was measured.",
                        Markup("<ul>{}</ul>", notes));

  const Html body = Markup("{}<div class='pair'>{}</div>\n", FeaturedTiles(featured, runs), charts);
  return Page("archivefs simulation",
              fmt::format("{} requests in {}", featured.at("requests").dump(),
                          AsTimeSpan(FigureIn(featured, "/duration_s"))),
              body);
}

}  // namespace archivefs
