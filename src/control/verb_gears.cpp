#include "base/text.h"
#include "control/verbs.h"

namespace archivefs {
namespace {

Status SetGear(const VerbContext& context, const Json& arguments) {
  std::optional<ManualGear> manual;
  if (arguments.contains("gear")) manual = {arguments.at("gear").get<uint32_t>()};
  if (manual && arguments.contains("seconds")) {
    const std::chrono::seconds time(arguments.at("seconds").get<int64_t>());
    if (time <= 0s || time > std::chrono::years(1)) {
      return Fail(Code::kInvalid, "the time to hold a gear must be from a second to a year");
    }
    manual->until = context.pool.clock().WallTime().seconds + time.count();
  }
  TRY(context.pool.gears().SetManual(manual));
  return context.mount != nullptr ? context.pool.gears().Shift(context.op.stop) : Status();
}

Json ForecastToJson(const LoadForecast& forecast) {
  const auto error = [](std::optional<double> value) { return value ? Json(*value) : Json(); };
  return {{"predictor", ToString(forecast.used)},
          {"hour_of_day_error", error(forecast.hour_of_day_error)},
          {"arma_error", error(forecast.arma_error)},
          {"arma_order", {forecast.arma_p, forecast.arma_q}}};
}

}  // namespace

// Takes "gear" and perhaps "seconds", or "auto", or nothing.
Result<Json> GearsVerb(const VerbContext& context, const Json& arguments) {
  if (arguments.contains("gear") || arguments.contains("auto")) TRY(SetGear(context, arguments));
  const GearReport report = TRY(context.pool.gears().Report(true));
  const auto config = context.pool.config();
  Json disks = Json::array();
  for (const std::vector<Slot>& slots : report.duty) {
    for (const Slot slot : slots) disks.push_back(Printable(config->disks[slot].name));
  }
  Json plan = Json::array();
  for (const Gears::Outlook::Hour& hour : report.outlook.hours) {
    plan.push_back({{"time", hour.start},
                    {"forecast", hour.forecast},
                    {"gear", hour.plan.gear},
                    {"reason", ToString(hour.plan.reason)}});
  }
  const bool ends = report.manual && report.manual->until != ManualGear().until;
  return Json{{"gear", report.choice.gear},
              {"reason", ToString(report.choice.reason)},
              {"until", ends ? Json(report.manual->until) : Json()},
              {"mounted", context.mount != nullptr},
              {"gears", report.allowed},
              {"tiers", report.tiers},
              {"disks", std::move(disks)},
              {"covering_failure", report.choice.gear > 0 && !report.gaps.empty()},
              {"forecast", ForecastToJson(report.outlook.forecast)},
              {"utc_offset_s", report.utc_offset},
              {"plan", std::move(plan)}};
}

}  // namespace archivefs
