#include <charconv>

#include "archivectl/command.h"
#include "archivectl/findings.h"
#include "archivectl/output.h"
#include "base/text.h"
#include "config/spelling.h"
#include "config/units.h"
#include "pool/runtime/stored_time.h"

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
  if (options.Has("--history")) {
    if (options.Has("--all") || options.Has("--percent") || options.Has("--for")) {
      return Fail(Code::kInvalid, "--history only lists past scrubs; give it no other option");
    }
    return invocation.Call({"scrub history"});
  }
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

void PrintScrubHistory(const Json& scrubs) {
  if (scrubs.empty()) {
    Say("No scrub has been recorded.");
    return;
  }
  TextTable table;
  table.Add(
      {"STARTED", "KIND", "TOOK", "VERIFIED", "UNREAD", "DISKS", "DAMAGED", "REPAIRED", "OUTCOME"});
  for (const Json& scrub : scrubs) {
    const auto started = scrub.at("started").get<int64_t>();
    const Json& ended = scrub.at("ended");
    std::string outcome = TextAt(scrub, "outcome");
    if (const uint64_t lost = NumberAt(scrub, "lost_file_count")) {
      outcome += ": " + Counted(lost, "lost file");
    } else if (!scrub.at("errors").empty()) {
      outcome += ": " + scrub.at("errors").at(0).get<std::string>();
    }
    table.Add({FormatTime({started}), TextAt(scrub, "kind"),
               ended.is_null() ? "-" : FormatDuration(AgeOfTime(started, ended.get<int64_t>())),
               SizeAt(scrub, "verified_bytes"), SizeAt(scrub, "unread_bytes"),
               scrub.at("disks_seen").dump(), scrub.at("damaged").dump(),
               scrub.at("repaired").dump(), outcome});
  }
  table.Print();
}

void PrintScrub(const Json& result) {
  if (result.contains("scrubs")) {
    PrintScrubHistory(result.at("scrubs"));
  } else {
    PrintVerification(result);
  }
}

ExitCode JudgeScrub(const Json& result) {
  return result.contains("scrubs") ? ExitCode::kHealthy : JudgeVerification(result);
}

}  // namespace

Command ScrubCommand() {
  return {
      .syntax = {"scrub",
                 "Verify and repair the data, oldest first",
                 {{"--all", "", "Verify all of it"},
                  {"--percent", "N", "Verify this share of it; by default 10"},
                  {"--for", "TIME", "Stop after this long, such as 2h; alone, it implies --all"},
                  {"--history", "", "Only list the past runs of scrub and verify"}}},
      .run = RunScrub,
      .print = PrintScrub,
      .judge = JudgeScrub};
}

}  // namespace archivefs
