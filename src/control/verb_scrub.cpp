#include "control/reports.h"
#include "control/verbs.h"
#include "pool/scrub/scrub.h"

namespace archivefs {

// Takes "percent" and "seconds", both optional.
Result<Json> ScrubVerb(const VerbContext& context, const Json& arguments) {
  ScrubOptions options;
  options.percent = arguments.value("percent", options.percent);
  if (!(options.percent > 0 && options.percent <= 100)) {
    return Fail(Code::kInvalid, "the share to scrub must be above 0 and at most 100 percent");
  }
  if (arguments.contains("seconds")) {
    const std::chrono::duration<double> limit(arguments.at("seconds").get<double>());
    if (!(limit > 0s && limit <= std::chrono::years(1))) {
      return Fail(Code::kInvalid, "the time to scrub for must be above 0 and at most a year");
    }
    options.time_limit = std::chrono::duration_cast<Duration>(limit);
  }
  return ScrubReportToJson(TRY(context.pool.Scrub(options, context.op)));
}

}  // namespace archivefs
