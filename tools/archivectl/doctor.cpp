
#include "archivectl/command.h"
#include "archivectl/output.h"
#include "base/log.h"
#include "control/daemon_link.h"
#include "control/doctor_report.h"

namespace archivefs {
namespace {

Result<Json> RunDoctor(const Invocation& invocation) {
  const Result<Config> config = invocation.ReadConfig();
  Result<DaemonLink> daemon = DaemonLink::Connect(
      config.value_or(Config{.file = invocation.config_file}), invocation.op.stop);
  if (daemon) {
    const Json result = TRY(daemon->Call("doctor", Json::object(), invocation.op));
    // The pool's health is for `status` to judge.
    return Json{{"findings", result.at("findings")}};
  }
  if (!config) return Fail(config.error());
  if (!daemon.Is(Code::kNotFound)) {
    LogWarning("judging the file, and not what a daemon uses: {}", daemon.error().message);
  }
  return DiagnoseFromFile(*config);
}

void PrintDoctor(const Json& result) {
  if (result.at("findings").empty()) {
    PrintLine("OK: found nothing that keeps a disk awake or puts data at risk.", Tone::kGood);
  }
  for (const Json& finding : result.at("findings")) {
    PrintLine("- " + TextAt(finding, "what"), Tone::kWarning);
    if (!finding.at("disks").empty()) Say("  Disks: {}", NameList(finding.at("disks")));
    Say("  Cure: {}", TextAt(finding, "cure"));
  }
}

ExitCode JudgeDoctor(const Json& result) {
  return result.at("findings").empty() ? ExitCode::kHealthy : ExitCode::kNeedsAttention;
}

}  // namespace

Command DoctorCommand() {
  return {.syntax = {"doctor", "Find what would keep disks awake or put data at risk"},
          .run = RunDoctor,
          .print = PrintDoctor,
          .judge = JudgeDoctor};
}

}  // namespace archivefs
