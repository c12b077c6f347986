#include "archivectl/stored_plan.h"

#include "archivectl/layout_report.h"
#include "archivectl/output.h"
#include "base/text.h"
#include "config/paths.h"

namespace archivefs {

Result<Json> PlanStoredPool(const Config& config, const OpContext& op) {
  const Request request{
      "plan",
      {{"file", Printable(NormalPath(config.file).string())}, {"text", Printable(config.text)}}};
  Json result = TRY(CallVerb(config, request, op));
  // The exit code of `plan` is about the plan, and not about the pool's health.
  for (const char* key : {"health", "problems", "lost_files", "more_lost_files"}) result.erase(key);
  return result;
}

void PrintPlannedDisks(const Json& result) {
  if (!result.value("file_in_force", true)) {
    Say("");
    PrintLine(
        "This goes by the running daemon's settings. The file has edits that await `archivectl "
        "reload`.",
        Tone::kWarning);
  }
  if (result.contains("refusal")) {
    Say("");
    PrintLine("The configuration has further disks, which `disk add` would refuse:",
              Tone::kWarning);
    Say("{}", TextAt(result, "refusal"));
  } else if (!result.value("added", Json::array()).empty()) {
    Say("");
    Say("This includes disks that are not in the pool yet. One `archivectl disk add` of them all:");
    PrintAddedDisks(result, "  adds");
  }
}

ExitCode JudgePlan(const Json& result) {
  return result.contains("refusal") ? ExitCode::kUsage : ExitCode::kHealthy;
}

}  // namespace archivefs
