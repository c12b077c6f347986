#include "archivectl/command.h"
#include "archivectl/health.h"
#include "archivectl/output.h"
#include "archivectl/shell/output_file.h"
#include "base/text.h"
#include "config/units.h"
#include "monitor/report_page.h"

namespace archivefs {
namespace {

Result<Json> RunReport(const Invocation& invocation) {
  const OptionValues& options = invocation.options;
  const Result<Duration> span = ParseDuration(options.Has("--last") ? options.One("--last") : "7d");
  if (!span) return Fail("--last", span.error());
  const Json history = TRY(invocation.Call({"wakes"}));
  const Json status = TRY(invocation.Call({"status"}));
  const Path file = options.One("FILE");
  TRY(WriteOutputFile(file, ReportPage(status, history.at("wakes"), *span), Readers::kOwner));
  Json result = HealthFields(status);
  result["file"] = Printable(file.string());
  return result;
}

void PrintReport(const Json& result) {
  if (!OutputIsTerminal()) return;
  Say("Wrote {}. It names files, so only you may read it.", TextAt(result, "file"));
}

}  // namespace

Command ReportCommand() {
  return {.syntax = {"report",
                     "Write a web page of the wake-ups, the disks, scrub age and energy",
                     {{"FILE", "", "The page to make or replace, such as pool.html", Count::kOne},
                      {"--last", "TIME", "How far back its charts go; by default 7d"}}},
          .run = RunReport,
          .print = PrintReport};
}

}  // namespace archivefs
