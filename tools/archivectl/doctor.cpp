#include "spinmgr/device/doctor.h"

#include "archivectl/command.h"
#include "archivectl/output.h"

namespace archivefs {
namespace {

Result<Json> RunDoctor(const Invocation& invocation) {
  const Config config = TRY(invocation.ReadConfig());
  const std::vector<Diagnosis> diagnoses = TRY(Diagnose(config));
  Json findings = Json::array();
  for (const Diagnosis& diagnosis : diagnoses) {
    findings.push_back({{"check", diagnosis.check},
                        {"what", diagnosis.what},
                        {"cure", diagnosis.cure},
                        {"disks", diagnosis.disks}});
  }
  return Json{{"findings", findings}};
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
