#include <algorithm>
#include <numeric>

#include "archivectl/output.h"
#include "archivectl/simulate.h"
#include "base/text.h"
#include "simulator/timeline.h"

namespace archivefs {
namespace {

constexpr double kHoursInYear = 365.25 * 24;

double ShareOf(uint64_t part, uint64_t whole) {
  return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
}

Json WaitsToJson(const sim::WaitSummary& waits) {
  return {{"mean", waits.mean}, {"p99", waits.p99}, {"max", waits.max}};
}

double FigureAt(const Json& object, const char* pointer) {
  return object.at(Json::json_pointer(pointer)).get<double>();
}

std::string TimeSpanAt(const Json& object, const char* key) {
  return FormatDuration(sim::FromSeconds(object.at(key).get<double>()));
}

std::string WaitAt(const Json& object, const char* pointer) {
  const double seconds = FigureAt(object, pointer);
  return fmt::format("{:.{}f} s", seconds, seconds < 1 ? 3 : seconds < 100 ? 1 : 0);
}

std::string RebuildIn(const Json& run) {
  const Json& rebuild = run.at("rebuild");
  if (!rebuild.at("seconds").is_null()) {
    return fmt::format("{} in {}", SizeAt(rebuild, "lost_bytes"), TimeSpanAt(rebuild, "seconds"));
  }
  if (NumberAt(rebuild, "lost_bytes") == 0) return "the run ended before the failure";
  return fmt::format("{} of {} by the end", SizeAt(rebuild, "rebuilt_bytes"),
                     SizeAt(rebuild, "lost_bytes"));
}

void PrintOneRun(const Json& run) {
  const auto waits = [&](const char* key) {
    const Json& some = run.at(key);
    return fmt::format("{} on average; 99% within {}", WaitAt(some, "/mean"), WaitAt(some, "/p99"));
  };
  TextTable table;
  table.Add({"Policy", TextAt(run, "policy")});
  table.Add({"Requests", fmt::format("{} in {}: {} served, {} from the cache, {:.1f}% rejected",
                                     NumberAt(run, "requests"), TimeSpanAt(run, "duration_s"),
                                     NumberAt(run, "served"), NumberAt(run, "cache_hits"),
                                     100 * FigureAt(run, "/rejected_fraction"))});
  table.Add({"Throughput", fmt::format("{:.3g} Gbps", FigureAt(run, "/throughput_gbps"))});
  table.Add({"First byte", waits("first_byte_s")});
  if (FigureAt(run, "/write_wait_s/max") > 0) table.Add({"Writes wait", waits("write_wait_s")});
  table.Add({"Spin-ups",
             fmt::format("{} in {}; a disk has {:.0f} a year, the busiest {:.0f}",
                         NumberAt(run, "spin_ups"), Counted(NumberAt(run, "wakes"), "wake-up"),
                         FigureAt(run, "/spin_ups_per_disk_year/mean"),
                         FigureAt(run, "/spin_ups_per_disk_year/max"))});
  table.Add({"Power", fmt::format("{:.1f} W on average, {:.1f} W at the peak; {:.0f} kWh a year",
                                  FigureAt(run, "/power_w/mean"), FigureAt(run, "/power_w/peak"),
                                  FigureAt(run, "/kwh_per_year"))});
  if (run.contains("gears")) {
    table.Add({"Forecast",
               fmt::format("right in {:.1f}% of the last {} hours; from the day before, {:.1f}%",
                           100 * FigureAt(run, "/gears/right_hour_ahead"),
                           NumberAt(run.at("gears"), "judged_hours"),
                           100 * FigureAt(run, "/gears/right_day_ahead"))});
  }
  if (run.contains("rebuild")) table.Add({"Rebuild", RebuildIn(run)});
  table.Print();
}

void PrintRunsCompared(const Json& runs, const char* title, const char* key) {
  const bool rebuilds = runs.at(0).contains("rebuild");
  std::vector<std::string> titles = {title,    "Gbps",   "Rejected", "First byte",        "99%",
                                     "Mean W", "Peak W", "kWh/year", "Spin-ups/disk/year"};
  if (rebuilds) titles.emplace_back("Rebuild");
  TextTable table;
  table.Add(titles);
  for (const Json& run : runs) {
    const auto whole = [&](const char* at) { return fmt::format("{:.0f}", FigureAt(run, at)); };
    std::vector<std::string> cells = {
        TextAt(run, key),
        fmt::format("{:.3g}", FigureAt(run, "/throughput_gbps")),
        fmt::format("{:.1f}%", 100 * FigureAt(run, "/rejected_fraction")),
        WaitAt(run, "/first_byte_s/mean"),
        WaitAt(run, "/first_byte_s/p99"),
        whole("/power_w/mean"),
        whole("/power_w/peak"),
        whole("/kwh_per_year"),
        whole("/spin_ups_per_disk_year/mean")};
    if (rebuilds) cells.push_back(RebuildIn(run));
    table.Add(cells);
  }
  table.Print();
}

void PrintUnits(const Json& result) {
  PrintRunsCompared(result.at("units"), "Unit", "unit");
  Say("Recommended: {}.", TextAt(result, "recommended"));
  Say("");
  TextTable table;
  table.Add({"If an enclosure drew", "Mean W by disk", "By enclosure"});
  for (const Json& row : result.at("overheads")) {
    table.Add({fmt::format("{:.0f} W", FigureAt(row, "/enclosure_w")),
               fmt::format("{:.1f}", FigureAt(row, "/by_disk_w")),
               fmt::format("{:.1f}", FigureAt(row, "/by_enclosure_w"))});
  }
  table.Print();
  if (result.at("break_even_w").is_null()) {
    Say("Under this load, switching enclosures does not pay at any of these.");
  } else {
    Say("Switching enclosures pays if each draws {:.1f} W or more.",
        FigureAt(result, "/break_even_w"));
  }
}

}  // namespace

Json OutcomeToJson(const sim::Scenario& scenario, const sim::Policy& policy,
                   const sim::Outcome& outcome) {
  const double seconds = sim::ToSeconds(outcome.duration);
  const double runs_in_year = seconds > 0 ? kHoursInYear * 3600 / seconds : 0;
  const uint64_t spin_ups = std::reduce(outcome.spin_ups.begin(), outcome.spin_ups.end());
  Json json = {{"policy", policy.name},
               {"duration_s", seconds},
               {"requests", outcome.requests},
               {"served", outcome.served},
               {"cache_hits", outcome.cache_hits},
               {"rejected_fraction", ShareOf(outcome.rejected, outcome.requests)},
               {"throughput_gbps", outcome.gigabits_a_second()},
               {"first_byte_s", WaitsToJson(outcome.first_byte)},
               {"write_wait_s", WaitsToJson(outcome.write_wait)},
               {"unprotected_bytes", outcome.logged_bytes},
               {"wakes", outcome.wakes},
               {"spin_ups", spin_ups},
               {"spin_ups_per_disk_year",
                {{"mean", ShareOf(spin_ups, outcome.spin_ups.size()) * runs_in_year},
                 {"max", static_cast<double>(std::ranges::max(outcome.spin_ups)) * runs_in_year}}},
               {"power_w", {{"mean", outcome.mean_watts}, {"peak", outcome.peak_watts}}},
               {"kwh_per_year", outcome.mean_watts * kHoursInYear / 1000},
               {"max_reorder_s", sim::ToSeconds(scenario.config.power.max_reorder)},
               {"cache_bytes", scenario.config.pool.cache_size.value_or(sim::kAssumedCacheSize)}};
  if (const std::optional<sim::GearScore>& score = outcome.gears;
      score && score->judged_hours > 0) {
    json["gears"] = {{"judged_hours", score->judged_hours},
                     {"right_hour_ahead", ShareOf(score->right_hour_ahead, score->judged_hours)},
                     {"right_day_ahead", ShareOf(score->right_day_ahead, score->judged_hours)}};
  }
  if (scenario.failure) {
    json["rebuild"] = {
        {"lost_bytes", outcome.lost_bytes},
        {"rebuilt_bytes", outcome.rebuilt_bytes},
        {"seconds", outcome.rebuild_time ? Json(sim::ToSeconds(*outcome.rebuild_time)) : Json()}};
  }
  return json;
}

Json UnitsToJson(const sim::Scenario& scenario, const sim::UnitComparison& comparison) {
  Json units = Json::array();
  for (const sim::UnitComparison::Run& run : comparison.runs) {
    units.push_back(OutcomeToJson(scenario, sim::AllPolicies()[0], run.outcome));
    units.back()["unit"] = run.unit;
  }
  Json overheads = Json::array();
  for (const sim::UnitComparison::Overhead& row : comparison.overheads) {
    overheads.push_back({{"enclosure_w", row.watts},
                         {"by_disk_w", row.by_disk},
                         {"by_enclosure_w", row.by_enclosure}});
  }
  return {
      {"units", std::move(units)},
      {"recommended", comparison.runs[comparison.best].unit},
      {"overheads", std::move(overheads)},
      {"break_even_w", comparison.break_even_watts ? Json(*comparison.break_even_watts) : Json()}};
}

Json FillingToJson(const sim::Filling& filling) {
  return {{"raw_bytes", filling.raw_bytes},
          {"data_bytes", filling.data_bytes},
          {"full_width_fraction", ShareOf(filling.full_width_bytes, filling.raw_bytes)},
          {"filled_fraction", ShareOf(filling.filled_bytes, filling.raw_bytes)}};
}

void PrintSimulation(const Json& result) {
  if (result.contains("filled_fraction")) {
    Say("{} of data fills {:.2f}% of {}; {:.2f}% before stripes have to narrow.",
        SizeAt(result, "data_bytes"), 100 * FigureAt(result, "/filled_fraction"),
        SizeAt(result, "raw_bytes"), 100 * FigureAt(result, "/full_width_fraction"));
    return;
  }
  if (result.contains("units")) {
    PrintUnits(result);
  } else if (result.contains("policies")) {
    PrintRunsCompared(result.at("policies"), "Policy", "policy");
  } else {
    PrintOneRun(result);
  }
  for (const Json& note : result.at("notes")) PrintLine(note.get<std::string>());
}

}  // namespace archivefs
