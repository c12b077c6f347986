#include "archivectl/health.h"

#include "archivectl/output.h"
#include "monitor/phrases.h"

namespace archivefs {
namespace {

void PrintProblems(const Json& problems, size_t most) {
  size_t shown = 0;
  for (const Json& problem : problems) {
    if (++shown > most) {
      Say("  ... and {} more; --json lists them all", problems.size() - most);
      return;
    }
    Say("  - {}", TextAt(problem, "what"));
    if (!TextAt(problem, "cure").empty()) Say("    Cure: {}", TextAt(problem, "cure"));
  }
}

void PrintLostFiles(const Json& result) {
  if (result.at("lost_files").empty()) return;
  PrintLine("Files with lost data:", Tone::kBad);
  for (const Json& file : result.at("lost_files")) {
    Say("  {} ({} lost{})", TextAt(file, "path"), SizeAt(file, "lost_bytes"),
        DescribeOtherSnapshots(file));
  }
  if (result.at("more_lost_files") == true) Say("  ... and more; `archivectl check` lists more");
}

}  // namespace

ExitCode JudgeHealth(const Json& result) {
  const std::string health = result.value("health", "ok");
  if (health == "ok") return ExitCode::kHealthy;
  return health == "lost" ? ExitCode::kDataLost : ExitCode::kNeedsAttention;
}

Json HealthFields(const Json& result) {
  Json fields;
  for (const char* key : {"health", "problems", "lost_files", "more_lost_files"}) {
    fields[key] = result.at(key);
  }
  return fields;
}

void PrintHealth(const Json& result, size_t most_problems) {
  const ExitCode verdict = JudgeHealth(result);
  // Only the result of `status` has this figure.
  const std::string margin =
      result.contains("failures_survivable") ? " " + DescribeSurvivable(result) + "." : "";
  if (verdict == ExitCode::kHealthy) {
    PrintLine("OK: the pool is healthy." + margin, Tone::kGood);
  } else if (verdict == ExitCode::kNeedsAttention) {
    PrintLine("DEGRADED: the pool needs attention." + margin, Tone::kWarning);
  } else {
    PrintLine("LOST: some data cannot be read." + margin, Tone::kBad);
  }
  PrintProblems(result.at("problems"), most_problems);
  PrintLostFiles(result);
}

}  // namespace archivefs
