#include <charconv>

#include "archivectl/command.h"
#include "archivectl/findings.h"
#include "config/spelling.h"
#include "config/units.h"

namespace archivefs {
namespace {

Result<double> ParsePercent(std::string_view text) {
  const std::string_view digits = text.substr(0, text.size() - (text.ends_with('%') ? 1 : 0));
  const char* end = digits.data() + digits.size();
  double percent = 0;
  if (std::from_chars(digits.data(), end, percent).ptr != end || !(percent > 0 && percent <= 100)) {
    return Fail(Code::kInvalid, "--percent takes a number above 0 and up to 100, not {}",
                Quoted(text));
  }
  return percent;
}

Result<Json> RunScrub(const Invocation& invocation) {
  const OptionValues& options = invocation.options;
  if (options.Has("--all") && options.Has("--percent")) {
    return Fail(Code::kInvalid, "give either --all or --percent");
  }
  Request request{"scrub"};
  if (options.Has("--all") || options.Has("--for")) request.arguments["percent"] = 100;
  if (options.Has("--percent")) {
    request.arguments["percent"] = TRY(ParsePercent(options.One("--percent")));
  }
  if (options.Has("--for")) {
    const Result<Duration> limit = ParseDuration(options.One("--for"));
    if (!limit) return Fail("--for", limit.error());
    request.arguments["seconds"] = std::chrono::duration<double>(*limit).count();
  }
  return invocation.Call(request);
}

}  // namespace

Command ScrubCommand() {
  return {
      .syntax = {"scrub",
                 "Verify and repair the data, oldest first",
                 {{"--all", "", "Verify all of it"},
                  {"--percent", "N", "Verify this share of it; by default 10"},
                  {"--for", "TIME", "Stop after this long, such as 2h; alone, it implies --all"}}},
      .run = RunScrub,
      .print = PrintVerification,
      .judge = JudgeVerification};
}

}  // namespace archivefs
