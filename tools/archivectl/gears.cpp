#include <charconv>

#include "archivectl/command.h"
#include "archivectl/output.h"
#include "base/text.h"
#include "config/spelling.h"
#include "config/units.h"

namespace archivefs {
namespace {

Result<Json> RunGears(const Invocation& invocation) {
  const OptionValues& options = invocation.options;
  if (options.Has("--set") && options.Has("--auto"))
    return Fail(Code::kInvalid, "give either --set or --auto");
  if (options.Has("--for") && !options.Has("--set"))
    return Fail(Code::kInvalid, "--for needs --set");
  Request request{"gears"};
  if (options.Has("--auto")) request.arguments["auto"] = true;
  if (options.Has("--set")) {
    const std::string text = options.One("--set");
    uint32_t gear = 0;
    const std::from_chars_result parsed =
        std::from_chars(text.data(), text.data() + text.size(), gear);
    if (parsed.ec != std::errc() || parsed.ptr != text.data() + text.size()) {
      return Fail(Code::kInvalid, "--set takes a gear's number, not {}", Quoted(text));
    }
    request.arguments["gear"] = gear;
  }
  if (options.Has("--for")) {
    const Result<Duration> time = ParseDuration(options.One("--for"));
    if (!time) return Fail("--for", time.error());
    request.arguments["seconds"] = std::chrono::ceil<std::chrono::seconds>(*time).count();
  }
  return invocation.Call(request);
}

std::string DescribeForecast(const Json& forecast) {
  if (forecast.at("predictor") == "none") return "none until the pool is a day old";
  const Json& order = forecast.at("arma_order");
  const std::string arma = fmt::format("ARMA({}, {})", order[0].get<int>(), order[1].get<int>());
  std::string text = forecast.at("predictor") == "arma" ? "by " + arma : "by the hour of the day";
  if (const Json& error = forecast.at("hour_of_day_error"); !error.is_null()) {
    text += fmt::format("; lately off by {:.2f} gears by the hour of the day", error.get<double>());
  }
  if (const Json& error = forecast.at("arma_error"); !error.is_null()) {
    text += fmt::format(", {:.2f} by {}", error.get<double>(), arma);
  }
  return text;
}

// Hours that are alike make one row.
void PrintGearPlan(const Json& result) {
  const Json& plan = result.at("plan");
  const auto time_of_day = [&](const Json& hour, int64_t later) {
    const int64_t minutes =
        (hour.at("time").get<int64_t>() + later + result.at("utc_offset_s").get<int64_t>()) / 60;
    return fmt::format("{:02}:{:02}", minutes / 60 % 24, minutes % 60);
  };
  const auto cells = [](const Json& hour) {
    return std::vector{std::to_string(NumberAt(hour, "forecast")),
                       std::to_string(NumberAt(hour, "gear")), TextAt(hour, "reason")};
  };
  TextTable table;
  table.Add({"Next 24 h", "Forecast", "Gear", "Because of"});
  for (size_t first = 0, end = 0; first < plan.size(); first = end) {
    std::vector<std::string> row = cells(plan[first]);
    while (end < plan.size() && cells(plan[end]) == row) ++end;
    row.insert(row.begin(),
               fmt::format("{}-{}", time_of_day(plan[first], 0), time_of_day(plan[end - 1], 3600)));
    table.Add(row);
  }
  table.Print();
}

void PrintGears(const Json& result) {
  std::string gear = fmt::format("{} ({})", NumberAt(result, "gear"), TextAt(result, "reason"));
  if (!result.at("until").is_null())
    gear += " until " + FormatTime({result.at("until").get<int64_t>()});
  if (!result.at("mounted").get<bool>()) gear += ", once the pool is mounted";
  TextTable table;
  table.Add({"Gear", gear});
  table.Add({"On duty", result.at("disks").empty() ? "no disk; reads wake their group"
                                                   : NameList(result.at("disks"))});
  if (result.at("covering_failure").get<bool>()) {
    table.Add({"", "more than usual, or others, while a disk is away"}, Tone::kWarning);
  }
  table.Add({"Forecast", DescribeForecast(result.at("forecast"))});
  table.Print();
  Say("");
  PrintGearPlan(result);
}

}  // namespace

Command GearsCommand() {
  return {.syntax = {"gears",
                     "Show a tiered pool's gear, its forecast and its plan, or set the gear",
                     {{"--set", "GEAR", "Hold this gear"},
                      {"--for", "TIME", "For this long, such as 3h; by default until --auto"},
                      {"--auto", "", "Go by the schedule and the forecast again"}}},
          .run = RunGears,
          .print = PrintGears};
}

}  // namespace archivefs
