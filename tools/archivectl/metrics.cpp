#include "monitor/metrics.h"

#include <cstdio>

#include "archivectl/command.h"
#include "archivectl/health.h"
#include "archivectl/output.h"
#include "archivectl/shell/output_file.h"
#include "base/text.h"

namespace archivefs {
namespace {

Result<Json> RunMetrics(const Invocation& invocation) {
  const Json status = TRY(invocation.Call({"status"}));
  const std::string text = MetricsText(status);
  Json result = HealthFields(status);
  if (invocation.options.Has("--output")) {
    const Path file = invocation.options.One("--output");
    TRY(WriteOutputFile(file, text, Readers::kAnybody));
    result["file"] = Printable(file.string());
  } else {
    result["text"] = text;
  }
  return result;
}

// Prints nothing but the metrics, because a program reads the output.
void PrintMetrics(const Json& result) {
  if (result.contains("text")) std::fputs(TextAt(result, "text").c_str(), stdout);
}

}  // namespace

Command MetricsCommand() {
  return {.syntax = {"metrics",
                     "Print the pool's state for Prometheus",
                     {{"--output", "FILE", "Replace this file in one step, and print nothing"}}},
          .run = RunMetrics,
          .print = PrintMetrics,
          .prints_health = true};
}

}  // namespace archivefs
